"""A model as a value: its graphs, its cells, the terms of its means, and its prior."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from ggmsel import driver
from ggmsel.errors import whole_number
from ggmsel.fitting import algorithm, calibration, simulation
from ggmsel.fitting.approximate import mention_approximation
from ggmsel.fitting.clusters import Clusters
from ggmsel.fitting.graphs import Graphs, Linked, OneGraph, Request
from ggmsel.prior import Prior, check_lags, lag_choice, stated
from ggmsel.results.approximate import approximate_result
from ggmsel.results.result import announce
from ggmsel.results.runs import result_of
from ggmsel.rows.data import Data
from ggmsel.rows.parts import Automatic, Cells, Term, parts_from, parts_of
from ggmsel.rows.parts.base import in_order
from ggmsel.rows.reader import Reader
from ggmsel.rows.refusals import refuse, why_refused
from ggmsel.sampling.approximate import memory_guard
from ggmsel.sampling.control.memory import shape_guard
from ggmsel.sampling.control.placement import ChainMethod, Device, Hardware
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.storage.archive import PathLike
from ggmsel.tables.options import SizeGuard

if TYPE_CHECKING:
    import pandas as pd
    from blackjax.base import SamplingAlgorithm

Method = Literal["mcmc", "ep"]
SamplerName = Literal["auto", "griddy", "paper"]


@dataclass(frozen=True)
class Model:
    """A sparse Gaussian graphical model, composed of the parts in `ggmsel.parts`.

    A model knows no table. It can be compared, printed, simulated from, and fitted to any table
    that has the columns which its parts name. Parts that do not go together are refused at once.

    Attributes:
        graphs: Which rows have which graph: `OneGraph`, `Linked` or `Clusters`.
        cells: How the cells arise: `Automatic`, `Gaussian`, `Student`, `Ranks` or `Counts`.
        terms: The parts of the rows' means, in any order: `Covariates`, `People`, `Lags`, `Trend`,
            `Cycle`, `Factors`, `Exclude`, or terms of your own.
        prior: The prior of each graph. The default suits any table, whatever its units.
        reasons: Why the model was chosen, if `ggmsel.propose` or a result's `advice` chose it.

    Example:
        >>> from ggmsel import Model
        >>> from ggmsel.parts import Lags, Linked, People, Ranks
        >>> model = Model(Linked("arm"), Ranks(), [People("id"), Lags("day")])
        >>> list(model.simulate(rows=200, variables=3).table)
        ['x0', 'x1', 'x2', 'arm', 'day', 'id']
    """

    graphs: Graphs = field(default_factory=OneGraph)
    cells: Cells = field(default_factory=Automatic)
    terms: Sequence[Term] = ()
    prior: Prior | None = None
    reasons: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        terms = list(self.terms) if isinstance(self.terms, list | tuple) else [self.terms]
        wanted = [("graphs", self.graphs, Graphs), ("cells", self.cells, Cells)]
        for name, part, kind in wanted + [("each term", x, Term) for x in terms]:
            if not isinstance(part, kind):
                examples = " or ".join(f"{x.__name__}(...)" for x in kind.__subclasses__()[:2])
                raise ValueError(f"{name} must be a part such as {examples}, not {part!r}")
        if len({type(term) for term in terms}) < len(terms):
            raise ValueError(f"A model takes each kind of term once, but terms is {terms!r}")
        if self.prior is not None and not isinstance(self.prior, Prior):
            raise ValueError(f"prior must be a ggmsel.Prior, not {type(self.prior).__name__}")
        object.__setattr__(self, "terms", tuple(in_order(terms)))
        object.__setattr__(self, "graphs", self.graphs.beside(self._reader().arguments))
        refuse(self._features)
        check_lags(self.prior, "time" in self.arguments)

    @classmethod
    def from_arguments(
        cls, graphs: Graphs | None = None, prior: Prior | None = None, **arguments: Any
    ) -> "Model":
        """Build a model from the arguments of `ggmsel.fit`.

        Args:
            graphs: By default `parts.OneGraph`.
            prior: The prior of each graph.
            arguments: Those that describe the cells and the terms, such as ``copula`` and ``time``.

        Returns:
            A `Model`.
        """
        refuse(arguments)
        cells, *terms = parts_from(arguments)
        return cls(graphs or OneGraph(), cells, terms, prior)  # type: ignore[arg-type]

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of `fit`, `fit_groups` or `fit_mixture` that give the model's parts."""
        return self.graphs.arguments | self._reader().arguments

    @property
    def _features(self) -> dict[str, Any]:
        return self.arguments | {"outside_terms": [x for x in self.terms if not x.arguments]}

    def _reader(self, guard: Any = None) -> Reader:
        return Reader((self.cells, *self.terms), guard, lag_choice(self.prior))

    def _guard(
        self, method: Method, chains: int, draws: int | None, hardware: Hardware
    ) -> SizeGuard:
        latent = any(part.redraws_rows() for part in (self.cells, *self.terms))
        latent |= isinstance(self.graphs, Clusters)
        if method == "ep":  # a first look, which must pass whatever the job's own check would
            return memory_guard(draws, latent, hardware.for_approximation())
        return shape_guard(chains, draws, latent)

    def _read(self, data: Any, method: Method) -> list[Data]:
        """The table, or each group's, with the warnings and refusals that a fit would give."""
        reader = self._reader(self._guard(method, 4, None, Hardware())).with_tails("gaussian")
        if isinstance(self.graphs, Linked):
            return list(reader.of_groups(data, self.graphs.groups).values())
        return [reader.of_table(data)]

    def _after(self, remedies: Sequence[tuple[dict[str, Any], str]]) -> "Model | None":
        """The model with each remedy's change of arguments that is not refused, if there is any."""
        model, reasons = self, []
        for change, reason in remedies:
            graphs, rows = model.graphs, model._reader().arguments
            if change.get("random_effects") and isinstance(graphs, Linked):
                graphs = replace(graphs, link="none")
            if "transform" in change:
                graphs = replace(graphs, **change)  # type: ignore[type-var]
            if not why_refused(rows := rows | change) and not why_refused(rows | graphs.arguments):
                cells, *terms = parts_from(rows)
                terms += [term for term in model.terms if not term.arguments]
                changed = Model(graphs, cells, terms, self.prior)  # type: ignore[arg-type]
                reasons += [reason] * (changed != model)
                model = changed
        return replace(model, reasons=tuple(reasons)) if reasons else None

    def __str__(self) -> str:
        parts = " ".join(map(str, (self.graphs, self.cells, *self.terms)))
        return "\n".join([repr(self), parts, *(f"- {reason}" for reason in self.reasons)])

    def fit(
        self,
        data: Any = None,
        *,
        method: Method = "mcmc",
        covariance: Any = None,
        n: Any = None,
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
    ) -> Any:
        """Fit the model to a table.

        Args:
            data: As in `ggmsel.fit`, like every argument that is not listed here.

        Returns:
            A `Fit` for one graph, a `GroupFit` for groups, or a `Mixture` for clusters.
        """
        budget, hardware = driver.Budget(time_budget), Hardware(chain_method, device)
        settings = SingleSettings(chains, warmup, draws, seed, sampler, grid_size)
        if method not in ("mcmc", "ep"):
            raise ValueError(f"method must be 'mcmc' or 'ep', not {method!r}")
        how = {"method": method, "sampler": sampler, "checkpoint": checkpoint}
        refuse(self._features | how | {"covariance": covariance})
        reader = self._reader(self._guard(method, chains, draws, hardware))
        request = Request(reader, self.prior, settings, data, covariance, n)
        jobs, formerly = self.graphs.sampling(request)
        if method == "ep":
            approximations = driver.approximate(jobs, hardware, progress, budget)
            result = self.graphs.result(approximations, approximate_result)
        else:
            mention_approximation(jobs, self._features, time_budget)
            runs = driver.sample(jobs, hardware, progress, checkpoint, formerly, budget)
            result = self.graphs.result(runs, result_of)
        announce(result)
        return result

    def simulate(
        self,
        rows: int = 200,
        variables: int | Sequence[Hashable] = 5,
        *,
        people: int | None = None,
        seed: int = 0,
    ) -> simulation.Simulation:
        """Draw graphs from the prior, and a table from them.

        Quantities whose priors are flat or very wide, such as means, effects and the tails' degrees
        of freedom, get values of an ordinary size.

        Args:
            rows: The number of rows in all.
            variables: The number of variables, or their names.
            people: How many people share the rows, if the model has any; by default one for every
                ten rows.
            seed: The same seed gives the same table.

        Returns:
            The ``table``, with the true ``partial_correlation`` and ``lags`` of each graph as
            arrays (graphs, p, p), and the ``labels`` that say which graph each row has.
        """
        return simulation.simulate(self, rows, variables, people, whole_number("seed", seed, 0))

    def calibrate(
        self,
        tables: int = 20,
        rows: int = 200,
        variables: int = 5,
        *,
        people: int | None = None,
        alter: "Callable[[pd.DataFrame], pd.DataFrame] | None" = None,
        seed: int = 0,
        **options: Any,
    ) -> "pd.Series":
        """Simulate some tables, fit each, and measure how well the posteriors match the truth.

        Args:
            tables: How many to simulate.
            rows, variables, people: As in `simulate`.
            alter: A function that changes each table's variables before it is fitted, to see how
                the model bears gaps, floors or other faults.
            seed: That of the first table.
            options: Passed on to `fit`, such as ``draws``. With ``device="gpu"`` or
                ``chain_method="vectorized"``, the tables' chains all run in one batch.

        Returns:
            ``rank_p_value`` tests that the true partial correlations have uniform ranks among their
            draws. ``coverage`` is the share of the ``pairs`` whose rank lies in the central 90%.
            ``false_share`` is the share of absent edges among those ``selected`` at a false
            discovery rate of 0.05, and ``power`` the share of true edges that were selected.
            ``false_lag_share`` is the share of absent cross lags among the ``selected_lags``, whose
            probability is at least 0.95. ``converged`` and ``warned`` are shares of the fits.
        """
        seeds = range(seed, seed + whole_number("tables", tables))
        simulations = (self.simulate(rows, variables, people=people, seed=x) for x in seeds)
        return calibration.calibrate(self, simulations, alter, options)

    def _start(self, data: Any, seed: int) -> Run:
        request = Request(self._reader(), self.prior, SingleSettings(1, None, None, seed), data)
        jobs = self.graphs.sampling(request).jobs
        if len(jobs) > 1:
            raise ValueError(
                "This model is fitted as several independent ones, so it has no single chain. "
                "Build a model for each group, or for each number of components."
            )
        return jobs[0].start()

    def initial_position(self, data: Any, seed: int = 0) -> Any:
        """Find a starting point for `kernel`.

        Args:
            data: The table.
            seed: Different seeds give dispersed starts.

        Returns:
            A named tuple of the graphs and of all that is latent.
        """
        return algorithm.initial_position(self._start(data, seed))

    def log_density(self, data: Any) -> Callable[[Any], Any]:
        """Build the joint log density of a table and a position, up to a constant.

        The columns are standardised, and whatever the sampler integrates out, such as the means, is
        integrated out here too.

        Args:
            data: The table.

        Returns:
            A JAX function of a position like that of `initial_position`.
        """
        return algorithm.log_density(self._start(data, 0))

    def kernel(self, data: Any, warmup: int = 0) -> "SamplingAlgorithm":
        """Build the exact sampler, which needs JAX's double precision.

        Args:
            data: The table.
            warmup: The number of steps in which it tunes itself. They must be discarded.

        Returns:
            A BlackJAX algorithm, whose ``info`` holds each draw by name.
        """
        return algorithm.kernel(self._start(data, 0), whole_number("warmup", warmup, 0))


def model_of(result: Any) -> Model:
    """The model behind a result, with all that was automatic settled."""
    settings, first = result.settings, next(iter(getattr(result, "groups", {"": result}).values()))
    data, graphs = first._data, OneGraph()  # type: Any, Graphs
    if "site" in settings:
        raise ValueError("This result summarises a NumPyro model, which is not a ggmsel.Model.")
    if "link" in settings:
        graphs = Linked(data.grouped_by, settings["link"])
    elif "slots" in settings:
        model: Any = "related" if settings["model"] == "related" else "paper"
        graphs = Clusters("dp", model, settings["transform"], settings["concentration"])
        if not settings["finite"]:
            graphs = replace(graphs, max_clusters=settings["slots"])
        else:
            tried = settings["slots"] if result.bic is None else result.bic.index.tolist()
            graphs = replace(graphs, components=tried)
    cells, *terms = parts_of(data)
    prior = stated(first._inference.prior, data.labels, graphs.structure, data.lag_choice)
    return Model(graphs, cells, terms, prior)  # type: ignore[arg-type]
