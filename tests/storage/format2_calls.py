"""The calls that made ``tests/data/format2_<name>.nc``. Never change one.

Release 0.2.0 ran each of `STOPPED` until a Ctrl-C, which left ``format2_checkpoint_<name>.nc``.
"""

import numpy as np
import numpyro.distributions as dist

import ggmsel
from tests.storage.released_calls import rows

SHORT = {"chains": 2, "warmup": 16, "draws": 16}
LONGER = SHORT | {"draws": 96}
ARMS = ["a"] * 35 + ["b"] * 25


def study():
    return rows(gaps=True).assign(
        site=list("uvw") * 20, person=np.arange(60) // 20, day=np.arange(60) % 20
    )


def collinear():
    """Four columns that nearly copy the first, which call for every extra move."""
    frame = rows()
    first = frame.iloc[:, 0]
    return (frame / [1, 10, 0.1, 3, 1] / 128).add(first, axis=0).round(4)


CALLS = {
    "study": lambda **run: ggmsel.fit(
        study(), tails="student", covariates=["site"], subject="person", time="day", **SHORT, **run
    ),
    "communities": lambda **run: ggmsel.fit(
        rows(), prior=ggmsel.Prior(structure="communities"), factors=1, **SHORT, **run
    ),
    "linked": lambda **run: ggmsel.fit_groups(
        rows(gaps=True), [1] * 35 + [2] * 25, link="sequence", copula=True, **SHORT, **run
    ),
    "mixture": lambda **run: ggmsel.fit_mixture(
        study().drop(columns=["person", "day"]), 2, covariates=["site"], **SHORT, **run
    ),
}


STOPPED = {
    "collinear": lambda **run: ggmsel.fit(collinear(), chains=2, warmup=64, draws=16, **run),
    "people": lambda **run: ggmsel.fit(
        study().drop(columns=["site", "day"]).round(),
        copula=True,
        subject="person",
        **LONGER,
        **run,
    ),
    "hamiltonian": lambda **run: ggmsel.fit_groups(
        collinear(), ARMS, tails="student", **LONGER, **run
    ),
    "unlinked": lambda **run: ggmsel.fit_groups(rows(), ARMS, link="none", **LONGER, **run),
    "process": lambda **run: ggmsel.fit_mixture(rows(gaps=True), **LONGER, **run),
}
FINISHED = {
    "member": lambda **run: ggmsel.fit_groups(rows(), list("abc") * 20, **SHORT, **run).groups["b"],
    "unlinked": STOPPED["unlinked"],
    "bic": lambda **run: ggmsel.fit_mixture(rows(), [1, 2], **SHORT, **run),
}
# The files of both that hold draws of a whole result, and so open with `load`.
OPENED = [*FINISHED, *(f"checkpoint_{x}" for x in ("people", "hamiltonian", "process"))]


def restated(**run):
    """This left ``format2_checkpoint_restated.nc``. Its prior then meant a uniform structure."""
    prior = ggmsel.Prior(slab_scale=dist.InverseGamma(2.0, 0.8))
    return ggmsel.fit(rows(), prior=prior, **SHORT, **run)


def summaries(result):
    """What ``format2_summaries.json`` holds for each of `OPENED`."""
    if isinstance(result, ggmsel.GroupFit):
        found = {"difference": result.differences("a", "b")["difference"].tolist()}
        for name, fit in result.groups.items():
            found |= {f"{key} of {name}": x for key, x in summaries(fit).items()}
        return found
    found, graph = {}, result
    if isinstance(result, ggmsel.Mixture):
        found, graph = (
            {"labels": result.labels, "count": result.cluster_count},
            result.components[0],
        )
        if result.bic is not None:
            found["bic"] = result.bic["bic"]
    else:
        found["imputed"] = result.imputed()["value"]
    edges = graph.edges()
    found |= {x: edges[x] for x in ("probability", "partial_correlation", "lower", "upper")}
    found |= {"precision": graph.precision, "mean": graph.mean, "draws": result.settings["draws"]}
    return {name: np.asarray(x, float).ravel().tolist() for name, x in found.items()}


def graph_of(result):
    if isinstance(result, ggmsel.GroupFit):
        return result.groups["2"]
    return result.components[1] if isinstance(result, ggmsel.Mixture) else result
