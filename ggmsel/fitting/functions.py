"""The short ways to build a `Model` and fit it."""

import inspect
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

from ggmsel.driver import sample
from ggmsel.fitting.clusters import RELATED, Clusters
from ggmsel.fitting.graphs import SHARED, Graphs, Link, Linked, OneGraph
from ggmsel.fitting.model import Method, Model, SamplerName
from ggmsel.fitting.simulation import variable_names
from ggmsel.prior import Prior, resolve
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.result import announce
from ggmsel.results.runs import fit_of
from ggmsel.rows.data import Data
from ggmsel.rows.parts.base import as_names
from ggmsel.sampling.control.placement import ChainMethod, Device, Hardware
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.single import SingleJob
from ggmsel.storage.archive import PathLike

Tails = Literal["auto", "gaussian", "student"]


def _names(function: Any) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name != "others"]


def _taken(arguments: dict[str, Any], function: Any) -> dict[str, Any]:
    return {name: arguments.pop(name) for name in _names(function) if name in arguments}


def model_from(arguments: dict[str, Any], kind: type[Graphs] | None = None) -> Model:
    """The model that some arguments of the three functions ask for, of the kind that they imply."""
    arguments = dict(arguments)
    if kind is None:
        if (groups := as_names(arguments.pop("groups", None))) is not None:
            arguments["groups"] = groups
        kind = Clusters if "components" in arguments else OneGraph if groups is None else Linked
    graphs, known = kind(**_taken(arguments, kind)), (fit, fit_groups, fit_mixture)
    for name in set(arguments) - set(_names(fit)):
        if owners := [function.__name__ for function in known if name in _names(function)]:
            raise ValueError(
                f"{name}= is an argument of ggmsel.{owners[0]}. A model has one graph, known "
                "groups or clusters; to adjust for known groups instead, name them in covariates=."
            )
        raise TypeError(f"No fit has an argument {name!r}. See help(ggmsel.fit) for the options.")
    return Model.from_arguments(graphs, **arguments)


def _build_and_fit(kind: type[Graphs], arguments: dict[str, Any]) -> Any:
    arguments |= arguments.pop("others")
    run = _taken(arguments, Model.fit)
    return model_from(arguments, kind).fit(**run)


def fit(
    data: Any = None,
    *,
    method: Method = "mcmc",
    prior: Prior | None = None,
    copula: bool = False,
    counts: bool = False,
    depth: Any = None,
    tails: Tails = "auto",
    covariates: Any = None,
    categorical: Any = None,
    exclude: Any = None,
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
    device: Device = "auto",
    checkpoint: PathLike | None = None,
    time_budget: float | None = None,
    progress: bool = True,
    **others: Any,
) -> Fit:
    """Learn which columns of a table are directly linked, how strongly and how surely.

    Args:
        data: An array, a DataFrame, AnnData or a path, with one row per observation. NaN cells
            are imputed within the chains.
        method: "mcmc" samples the posterior exactly. "ep" approximates it by expectation
            propagation, which suits hundreds or thousands of variables. It makes ``draws``
            draws in all, and keeps ``chains``, ``warmup``, ``sampler`` and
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
        exclude: Names of columns to leave out, such as identifiers.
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
        chains: How many chains to run, from dispersed starts. From 32 on, they share a few starts
            and are judged by nested R-hat, so that each of them may be short.
        warmup: Iterations to discard from each; by default 250, or more while the chains
            still drift. From 300 variables on, they start near the approximation and need 64
            or more.
        draws: Iterations to keep from each. By default the chains run until the
            diagnostics pass or a budget ends.
        seed: The same seed gives the same result.
        sampler: "auto" adds whichever exact moves help to the griddy sweep, "griddy" is the
            sweep alone, and "paper" is the published approximate scheme.
        grid_size: The number of points in each edge's grid.
        chain_method: "threads", "vectorized" or "sharded"; by default, what suits the device.
        device: "cpu", "gpu", a `jax.Device`, or "split" for the rows on the GPU and the graphs on
            the CPU. By default the approximation takes any GPU, an exact fit of very many latent
            cells is split, and any other exact fit stays on the CPU.
        checkpoint: A file to save progress in. Repeating the call resumes from it.
        time_budget: Seconds from the call after which to return the draws so far. Warm-up may take
            half of what is left after compiling. The result then depends on the machine too.
            Compiling and a few draws always happen, so a very small budget is exceeded. Without
            ``draws``, chains that have not converged use all of the time.
        progress: Show a progress bar.
        others: An argument of `fit_groups` or `fit_mixture` gives an error that says so.

    Returns:
        A `Fit`.

    Raises:
        DataError: The table cannot be used; the message names the cause and the remedy.

    Warns:
        ConvergenceWarning: The chains do not agree, or the approximation has not settled.
        DataWarning: The model does not suit the table; see `Fit.assumptions`.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> fit = ggmsel.fit(rows, progress=False)
        >>> fit.converged
        True
        >>> fit.graph(fdr=0.01).loc["x0", ["x1", "x2"]].tolist()
        [True, False]
    """
    return _build_and_fit(OneGraph, dict(locals()))


def fit_groups(
    data: Any = None,
    groups: Any = None,
    *,
    method: Method = "mcmc",
    link: Link = SHARED,
    prior: Prior | None = None,
    copula: bool = False,
    counts: bool = False,
    depth: Any = None,
    tails: Tails = "auto",
    covariates: Any = None,
    categorical: Any = None,
    exclude: Any = None,
    subject: Any = None,
    time: Any = None,
    trend: bool | int = False,
    cycle: Any = None,
    random_effects: bool = False,
    factors: int | Literal["auto"] = 0,
    covariance: Mapping[Any, Any] | None = None,
    n: Mapping[Any, int] | None = None,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    chain_method: ChainMethod = "auto",
    device: Device = "auto",
    checkpoint: PathLike | None = None,
    progress: bool = True,
    time_budget: float | None = None,
    **others: Any,
) -> GroupFit:
    """Fit a graph to each known group of rows, to compare them or to classify new rows.

    Args:
        data: As in `fit`, like every argument that is not listed here.
        groups: The name of a column, or one label per row.
        link: "shared" learns which edges are equal in all groups and which differ. "sequence" is
            for ordered groups, where an edge tends to keep its value from one to the next. "none"
            fits each group by itself, and is the default with ``random_effects=True``.
        covariance: Each group's covariance or correlation matrix by its name, in place of ``data``
            and ``groups``.
        n: The number of rows behind each, likewise by name.

    Returns:
        A `GroupFit`.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> fits = ggmsel.fit_groups(rows, ["control", "treated"] * 150, progress=False)
        >>> bool(fits.differences(fdr=0.05)["selected"].any())
        False
    """
    return _build_and_fit(Linked, dict(locals()))


def fit_mixture(
    data: Any,
    components: int | Iterable[int] | Literal["dp"] = "dp",
    *,
    model: Literal["related", "paper"] = RELATED,
    method: Method = "mcmc",
    tails: Tails = "auto",
    copula: bool = False,
    counts: bool = False,
    depth: Any = None,
    transform: bool = False,
    covariates: Any = None,
    categorical: Any = None,
    exclude: Any = None,
    subject: Any = None,
    time: Any = None,
    trend: bool | int = False,
    cycle: Any = None,
    factors: int | Literal["auto"] = 0,
    prior: Prior | None = None,
    concentration: float | None = None,
    max_clusters: int = 8,
    init_labels: Any = None,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    chain_method: ChainMethod = "auto",
    device: Device = "auto",
    checkpoint: PathLike | None = None,
    time_budget: float | None = None,
    progress: bool = True,
    **others: Any,
) -> Mixture:
    """Cluster the rows, or the people, and learn each cluster's graph together.

    Args:
        data: As in `fit`, like every argument that is not listed here.
        components: A number for a finite mixture, several numbers to choose among by BIC, or "dp"
            for a Dirichlet process, which learns the number of clusters.
        model: "related" clusters borrow scales and edges from each other. "paper" gives the
            published mixtures.
        tails: "auto" is "student" for related clusters, whose degrees of freedom are learned, and
            "gaussian" for the paper's and for answers with few values.
        transform: Learn a monotone transformation of each column, under which skewed clusters
            become symmetric. It is estimated by the search, and then held fixed.
        covariates: Names of columns that shift the means of all clusters alike.
        subject: Cluster these people instead of the rows, by their means and their networks.
        time: With ``subject``, each cluster also has its own lags.
        factors: Hidden common causes, which act alike in all clusters.
        prior: The prior of each cluster's graph.
        concentration: The Dirichlet process's concentration, which by default is learned under a
            Gamma(1, 1) prior. In a finite mixture it is the Dirichlet parameter of each weight,
            which by default is 4, or 1 under ``model="paper"``.
        max_clusters: The most clusters that the process may use; reaching it gives a warning.
        init_labels: One label per row. The chains start in the mode that these lie in, unless the
            search finds one with far more evidence. With ``warmup=0`` they start at these labels.
        warmup: 300 by default.

    Returns:
        A `Mixture`.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> rows[200:] += 10
        >>> mixture = ggmsel.fit_mixture(rows, 2, progress=False)
        >>> mixture.labels[[0, 199, 200]].tolist()
        [0, 0, 1]
    """
    return _build_and_fit(Clusters, dict(locals()))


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
    """Sample the prior of a graph.

    The restriction to positive-definite matrices favours sparse graphs with weak edges. The result
    shows the prior with that effect included.

    Args:
        variables: The number of variables, or a list of their names.
        prior, chains, warmup, draws, seed, progress: As in `fit`.

    Returns:
        A `Fit` that has seen no data.

    Example:
        >>> import ggmsel
        >>> prior = ggmsel.sample_prior(5, progress=False)
        >>> bool(prior.edges()["probability"].between(0.1, 0.5).all())
        True
    """
    labels = variable_names(variables)
    job = SingleJob(
        Data(labels, 0), resolve(prior, labels, "hubs"), SingleSettings(chains, warmup, draws, seed)
    )
    result = fit_of(*sample([job], Hardware(), progress, None))
    announce(result)
    return result
