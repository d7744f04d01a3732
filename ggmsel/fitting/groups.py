"""Fit a graph to each known group of rows."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from ggmsel.driver import Budget, Formerly, sample
from ggmsel.errors import whole_number
from ggmsel.fitting.options import row_options
from ggmsel.fitting.single import Default, Tails, as_released, as_restated
from ggmsel.prior import Prior, resolve
from ggmsel.results.groups import GroupFit
from ggmsel.results.result import announce
from ggmsel.results.runs import groups_of
from ggmsel.sampling.control.devices import ChainMethod
from ggmsel.sampling.control.memory import shape_guard
from ggmsel.sampling.control.run import Job
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.linked import LinkedJob, LinkedSettings
from ggmsel.sampling.single import SingleJob
from ggmsel.storage.archive import PathLike
from ggmsel.tables.groups import in_sequence, split_covariances

Link = Literal["shared", "sequence", "none"]
_SHARED: Any = Default("shared")


def fit_groups(
    data: Any = None,
    groups: Any = None,
    *,
    link: Link = _SHARED,
    prior: Prior | None = None,
    copula: bool = False,
    counts: bool = False,
    depth: Any = None,
    tails: Tails = "auto",
    covariates: Any = None,
    categorical: Any = None,
    subject: Any = None,
    time: Any = None,
    trend: bool | int = False,
    cycle: Any = None,
    factors: int | Literal["auto"] = 0,
    covariance: Mapping[Any, Any] | None = None,
    n: Mapping[Any, int] | None = None,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    chain_method: ChainMethod = "auto",
    checkpoint: PathLike | None = None,
    progress: bool = True,
    time_budget: float | None = None,
) -> GroupFit:
    """Fit a graph to each known group of rows, to compare them or to classify new rows.

    Args:
        data: As in `fit`, like every argument that is not listed here.
        groups: The name of a column, or one label per row.
        link: "shared" learns which edges are equal in all groups and which differ. "sequence"
            is for ordered groups, where an edge tends to keep its value from one to the next.
            "none" fits each group by itself.
        covariance: Each group's covariance or correlation matrix by its name, in place of
            ``data`` and ``groups``.
        n: The number of rows behind each, likewise by name.
    """
    budget = Budget(time_budget)
    if link not in get_args(Link):
        raise ValueError(f"link must be 'shared', 'sequence' or 'none', not {link!r}")
    guard = partial(shape_guard, chains, draws)
    rows = row_options(
        guard,
        copula,
        counts,
        depth,
        tails,
        covariates,
        categorical,
        subject,
        time,
        factors,
        trend,
        cycle,
    )
    given = [x is not None for x in (data, groups, covariance, n)]
    if given not in ([True, True, False, False], [False, False, True, True]):
        raise ValueError("pass either data and groups, or both covariance= and n=")
    if covariance is None:
        tables = rows.of_groups(data, groups)
    else:
        tables = {x: rows.of_covariance(*y) for x, y in split_covariances(covariance, n).items()}
    if link == "sequence":
        tables = {name: tables[name] for name in in_sequence(list(tables))}
    resolved = resolve(prior, next(iter(tables.values())).labels, "hubs")
    seeds = np.random.SeedSequence(whole_number("seed", seed, 0)).generate_state(len(tables))
    apart = [
        SingleJob(table, resolved, SingleSettings(chains, warmup, draws, own))
        for table, own in zip(tables.values(), seeds, strict=True)
    ]
    settings = LinkedSettings(chains, warmup, draws, seed, link=str(link))
    jobs: Sequence[Job] = apart if link == "none" else [LinkedJob(tables, resolved, settings)]
    first = as_released(apart, prior, tails) if link is _SHARED or link == "none" else list
    formerly = Formerly(first, as_restated(jobs, prior))
    runs = sample(jobs, chain_method, progress, checkpoint, formerly, budget)
    result = groups_of(list(tables), runs)
    announce(result)
    return result
