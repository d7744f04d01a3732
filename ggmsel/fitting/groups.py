"""Fit a graph to each known group of rows."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np

from ggmsel.driver import sample
from ggmsel.fitting.single import Tails, as_released
from ggmsel.prior import Prior, resolve
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.result import announce
from ggmsel.sampling.devices import ChainMethod
from ggmsel.sampling.options import RowOptions
from ggmsel.sampling.settings import SingleSettings, whole_number
from ggmsel.sampling.single import SingleJob
from ggmsel.storage.archive import PathLike
from ggmsel.tables.study import Roles


def fit_groups(
    data: Any,
    groups: Any,
    *,
    prior: Prior | None = None,
    copula: bool = False,
    tails: Tails = "auto",
    covariates: Any = None,
    subject: Hashable | None = None,
    time: Any = None,
    factors: int | Literal["auto"] = 0,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    chain_method: ChainMethod = "auto",
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> GroupFit:
    """Fit a graph to each known group of rows, to compare them.

    ``groups`` is the name of a column, or one label per row. The rest is as in `fit`.
    """
    rows = RowOptions(bool(copula), tails, Roles.of(covariates, subject, time), factors)
    tables = rows.of_groups(data, groups)
    seeds = np.random.SeedSequence(whole_number("seed", seed, 0)).generate_state(len(tables))
    jobs = [
        SingleJob(table, resolve(prior, table.labels), SingleSettings(chains, warmup, draws, own))
        for table, own in zip(tables.values(), seeds, strict=True)
    ]
    fits = map(
        Fit, sample(jobs, chain_method, progress, checkpoint, as_released(jobs, prior, tails))
    )
    result = GroupFit(dict(zip(tables, fits, strict=True)))
    announce(result)
    return result
