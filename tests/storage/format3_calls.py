"""The calls that made ``tests/data/format3_<name>.nc``. Never change one.

Release 0.3.0 ran each of `STOPPED` until a Ctrl-C, which left ``format3_checkpoint_<name>.nc``.
"""

import numpy as np

import ggmsel
from tests.storage import format2_calls
from tests.storage.format2_calls import ARMS, SHORT, study
from tests.storage.released_calls import rows

CALLS = {
    "panel": lambda: ggmsel.fit(
        study().assign(person=np.arange(60) // 5, day=np.arange(60) % 5),
        covariates=["site"],
        subject="person",
        time="day",
        random_effects=True,
        **SHORT,
    ),
    "counts": lambda: ggmsel.fit(
        np.round(np.exp(2 + (rows() - rows().mean()) / rows().std())), counts=True, **SHORT
    ),
    "approximation": lambda: ggmsel.fit(rows(), method="ep", draws=32),
    "mixture": lambda: ggmsel.fit_mixture(rows(), 2, transform=True, **SHORT),
}


def summaries(result):
    """What ``format3.json`` holds for each call."""
    graphs = [result.components[0]] if isinstance(result, ggmsel.Mixture) else [result]
    if result.settings.get("random_effects"):
        graphs += [result.between, result.people["3"]]
    return [
        x.ravel().tolist() for y in graphs for x in (y.edge_probability.values, y.precision.values)
    ]


LONGER = SHORT | {"draws": 48}


def panel():
    return study().assign(person=np.arange(60) // 5, day=np.arange(60) % 5)


def counts():
    return np.round(np.exp(2 + (rows(gaps=True) - rows().mean()) / rows().std()))


PANEL = {"covariates": ["site"], "subject": "person", "time": "day"}
STOPPED = {
    "plain": lambda **run: ggmsel.fit(rows(), **LONGER, **run),
    "people": lambda **run: ggmsel.fit(panel(), tails="student", **PANEL, **LONGER, **run),
    "effects": lambda **run: ggmsel.fit(panel(), random_effects=True, **PANEL, **LONGER, **run),
    "depths": lambda **run: ggmsel.fit(counts(), counts=True, **LONGER, **run),
    "linked": lambda **run: ggmsel.fit_groups(rows(gaps=True), ARMS, **LONGER, **run),
    "process": lambda **run: ggmsel.fit_mixture(rows(gaps=True), max_clusters=6, **LONGER, **run),
}
FINISHED = STOPPED | {
    "covariance": lambda **run: ggmsel.fit(covariance=rows().cov().round(3), n=60, **SHORT, **run),
    "ranks": lambda **run: ggmsel.fit(
        rows(gaps=True).round(), copula=True, prior=ggmsel.Prior(inclusion=0.3), **SHORT, **run
    ),
    "series": lambda **run: ggmsel.fit(
        study().drop(columns="person").assign(day=np.arange(60)),
        prior=ggmsel.Prior(structure="communities"),
        tails="student",
        covariates=["site"],
        time="day",
        factors=1,
        **SHORT,
        **run,
    ),
    "unlinked": lambda **run: ggmsel.fit_groups(rows(), ARMS, link="none", **SHORT, **run),
    "bic": lambda **run: ggmsel.fit_mixture(rows(), [1, 2], **SHORT, **run),
}
OPENED = [*FINISHED, *(f"checkpoint_{x}" for x in STOPPED)]


def estimates(result):
    """What ``format3_summaries.json`` holds for each of `OPENED`."""
    found = format2_calls.summaries(result)
    if isinstance(result, ggmsel.Fit):
        settings, tables = result.settings, {"weights": result.row_weights()["weight"]}
        if settings["time"]:
            tables["lags"] = result.temporal_edges()["coefficient"]
        if settings["covariates"]:
            tables["effects"] = result.effects()["effect"]
        if settings["factors"]:
            tables["loadings"] = result.loadings().abs()
        if settings["subject"]:
            tables["between"] = result.between.precision
        if settings["random_effects"]:
            tables["person"] = result.people["3"].precision
        found |= {name: np.asarray(x, float).ravel().tolist() for name, x in tables.items()}
    return found
