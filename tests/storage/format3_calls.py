"""The calls that made ``tests/data/format3_<name>.nc``. Never change one."""

import numpy as np

import ggmsel
from tests.storage.format2_calls import SHORT, study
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
