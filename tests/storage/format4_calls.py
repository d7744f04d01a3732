"""The calls that made ``tests/data/format4_<name>.nc``. Never change one."""

import numpy as np

import ggmsel
from ggmsel import parts
from tests.fits import two_groups
from tests.storage import format2_calls
from tests.storage.format2_calls import SHORT
from tests.storage.format3_calls import counts, panel

_PEOPLE, _LAGS = parts.People("person"), parts.Lags("day")
MODELS = {
    "clustered": ggmsel.Model(
        parts.Clusters(2), parts.Gaussian(), [parts.Covariates("site", "site"), _PEOPLE, _LAGS]
    ),
    "series": ggmsel.Model(cells=parts.Counts(), terms=[_LAGS, parts.Trend(), parts.Cycle(7)]),
    "groups": ggmsel.Model(
        parts.Linked("site"), parts.Gaussian(), [parts.Factors(1), parts.Exclude("person")]
    ),
}
MODELS |= {
    f"approximate_{x}": ggmsel.Model(y, parts.Gaussian(), [parts.Exclude("person")])
    for x, y in {"linked": parts.Linked("site"), "apart": parts.Linked("site", "none")}.items()
}
MODELS["approximate_clusters"] = ggmsel.Model(parts.Clusters(2), parts.Gaussian())
TABLES = {
    "clustered": panel,
    "series": lambda: counts().assign(day=np.arange(60)),
    "groups": format2_calls.study,
    "approximate_linked": format2_calls.study,
    "approximate_apart": format2_calls.study,
    "approximate_clusters": lambda: two_groups()[0],
}


def fitted(name):
    return MODELS[name].fit(
        TABLES[name](), **SHORT, method="ep" if "approximate" in name else "mcmc"
    )


def estimates(result):
    """What ``format4.json`` holds for each call."""
    return result.edges().select_dtypes("number").to_numpy().ravel().tolist()
