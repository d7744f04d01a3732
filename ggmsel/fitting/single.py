"""Fit one graph, to a table or to no data at all."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Literal

from ggmsel.driver import Budget, Formerly, approximate, sample
from ggmsel.errors import whole_number
from ggmsel.fitting.approximate import mention_approximation, refuse_options
from ggmsel.fitting.options import row_options
from ggmsel.prior import Prior, resolve
from ggmsel.results.approximate import approximate_fit_of
from ggmsel.results.fit import Fit
from ggmsel.results.result import announce
from ggmsel.results.runs import fit_of
from ggmsel.rows.data import Data
from ggmsel.sampling.approximate import memory_guard
from ggmsel.sampling.control.devices import ChainMethod
from ggmsel.sampling.control.memory import shape_guard
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.single import SingleJob
from ggmsel.storage.archive import PathLike

Tails = Literal["auto", "gaussian", "student"]
SamplerName = Literal["auto", "griddy", "paper"]


class Default(str):
    """An argument's default value, which can be told from the same text given by the caller."""


def fit(
    data: Any = None,
    *,
    method: Literal["mcmc", "ep"] = "mcmc",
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
    random_effects: bool = False,
    factors: int | Literal["auto"] = 0,
    covariance: Any = None,
    n: int | None = None,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    sampler: SamplerName = "auto",
    grid_size: int = 100,
    chain_method: ChainMethod = "auto",
    checkpoint: PathLike | None = None,
    time_budget: float | None = None,
    progress: bool = True,
) -> Fit:
    """Learn which columns of a table are directly linked, how strongly and how surely.

    Args:
        data: An array, a DataFrame, AnnData or a path, with one row per observation. NaN cells
            are imputed within the chains.
        method: "mcmc" samples the posterior exactly. "ep" approximates it by expectation
            propagation, which suits hundreds or thousands of variables. It makes ``draws``
            independent draws in all, and keeps ``chains``, ``warmup``, ``sampler`` and
            ``grid_size`` for the exact chains that `Fit.extend` starts from it.
        prior: The default suits any table, whatever its units.
        copula: Use only each column's ranks: for ordinal, binary or skewed columns.
        counts: The cells are counts, such as sequencing reads. The graph is that of their latent
            log abundances, and each row's depth is learned.
        depth: The column that gives each row's depth instead. Where sets of columns have their own
            depths, a dict from each depth's column to its set, or a list of sets to learn them. A
            set is a list of names or a pattern such as "b_*"; a column joins the first that has it.
        tails: "student" gives each row a weight, so that heavy tails and outliers add no false
            edges. "auto" does so if the table calls for it, and is "gaussian" otherwise.
        covariates: Names of columns, numeric or categorical, that shift the means. Like the
            subject and the time, they are not nodes. A separate DataFrame is matched by row label.
        categorical: Covariates that are categories although they hold numbers or dates, such as
            a site coded 1, 2, 3.
        subject: The column that says whose row it is, or several, such as a site and a number
            within it. The graph is that within people, and `Fit.between` is that of their means.
        time: The column of numbers or dates, or two columns such as a day and a beep. Each row
            then depends on the one before it, and the graph is that of the innovations.
        trend: Let the means change steadily with the time since each person's first row. A degree
            of 2 or 3 makes the trend a curve.
        cycle: Let the means repeat each "day", each "week", or with a period in the time's own
            units. A list gives several cycles.
        random_effects: Give each person their own lags and partial correlations, shrunk towards
            the population's. They are in `Fit.people`.
        factors: The most hidden common causes to allow for; "auto" allows up to five.
        covariance: A covariance or correlation matrix, in place of ``data``.
        n: The number of rows behind ``covariance``.
        chains: How many chains to run, from dispersed starts.
        warmup: Iterations to discard from each; by default 250, or more while the chains
            still drift. From 300 variables on, they start near the approximation and need 64
            or more.
        draws: Iterations to keep from each. By default the chains run until the
            diagnostics pass or a budget ends.
        seed: The same seed gives the same result.
        sampler: "auto" adds whichever exact moves help to the griddy sweep, "griddy" is the
            sweep alone, and "paper" is the published approximate scheme.
        grid_size: The number of points in each edge's grid.
        chain_method: "threads", "vectorized" or "sharded"; by default, what suits the backend.
        checkpoint: A file to save progress in. Repeating the call resumes from it.
        time_budget: Seconds from the call after which to return the draws so far. Warm-up may take
            half of what is left after compiling. The result then depends on the machine too.
            Compiling and a few draws always happen, so a very small budget is exceeded.
        progress: Show a progress bar.

    Raises:
        DataError: The table cannot be used; the message names the cause and the remedy.

    Warns:
        ConvergenceWarning: The chains do not agree, or the approximation has not settled.
        DataWarning: The model does not suit the table; see `Fit.assumptions`.
    """
    budget = Budget(time_budget)
    settings = SingleSettings(chains, warmup, draws, seed, sampler, grid_size)
    if method not in ("mcmc", "ep"):
        raise ValueError(f"method must be 'mcmc' or 'ep', not {method!r}")
    if method == "ep":
        refuse_options(time, random_effects, checkpoint, sampler)
    guard = partial(memory_guard, draws) if method == "ep" else partial(shape_guard, chains, draws)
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
    rows = replace(rows, random_effects=bool(random_effects))
    if (data is None) == (covariance is None) or (covariance is None) != (n is None):
        raise ValueError("pass either data, or both covariance= and n=")
    if sampler == "paper" and tails == "auto":
        rows = replace(rows, tails="gaussian")
    observed = rows.of_table(data) if covariance is None else rows.of_covariance(covariance, n)
    structure = "uniform" if sampler == "paper" else "hubs"
    job = SingleJob(observed, resolve(prior, observed.labels, structure), settings)
    if method == "ep":
        result = approximate_fit_of(approximate(job, chain_method, progress, budget))
    else:
        mention_approximation(job, time_budget)
        formerly = Formerly(as_released([job], prior, tails), as_restated([job], prior))
        result = fit_of(*sample([job], chain_method, progress, checkpoint, formerly, budget))
    announce(result)
    return result


def sample_prior(
    variables: int | Sequence[Hashable],
    *,
    prior: Prior | None = None,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Fit:
    """Sample the prior of a graph, given a number of variables or a list of their names.

    The restriction to positive-definite matrices favours sparse graphs with weak edges. The result
    shows the prior with that effect included.
    """
    if isinstance(variables, str | Integral) or not isinstance(variables, Iterable):
        variables = [f"x{i}" for i in range(whole_number("variables", variables, 2))]
    labels = tuple(variables)
    if len(set(labels)) < max(len(labels), 2):
        raise ValueError("variables must hold at least two names, all different")
    job = SingleJob(
        Data(labels, 0), resolve(prior, labels, "hubs"), SingleSettings(chains, warmup, draws, seed)
    )
    result = fit_of(*sample([job], "auto", progress, None))
    announce(result)
    return result


def as_released(
    jobs: Sequence[SingleJob], prior: Prior | None, tails: str
) -> Callable[[], list[SingleJob]]:
    """The same jobs under the first release's defaults: Gaussian rows and the uniform prior."""

    def formerly(job: SingleJob) -> SingleJob:
        data = replace(job.data, student=tails == "student")
        return SingleJob(data, resolve(prior, data.labels), job.settings)

    return lambda: list(map(formerly, jobs))


def as_restated(jobs: Sequence[Any], prior: Prior | None) -> list[Any]:
    """The same jobs as release 0.2 made them, so that its checkpoints can be resumed.

    In that release, writing out a default value in the prior selected the uniform structure.
    """
    if prior is None or (prior.slab_scale is None and prior.inclusion is None):
        return []
    return [replace(job, prior=resolve(prior, job.data.labels)) for job in jobs]
