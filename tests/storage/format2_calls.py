"""The calls that made ``tests/data/format2_<name>.nc``. Never change one."""

import numpy as np

import ggmsel
from tests.storage.released_calls import rows

SHORT = {"chains": 2, "warmup": 16, "draws": 16}


def study():
    return rows(gaps=True).assign(
        site=list("uvw") * 20, person=np.arange(60) // 20, day=np.arange(60) % 20
    )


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


def graph_of(result):
    if isinstance(result, ggmsel.GroupFit):
        return result.groups["2"]
    return result.components[1] if isinstance(result, ggmsel.Mixture) else result
