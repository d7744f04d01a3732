"""The result of fitting one graph."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from ggmsel.draws import partitions
from ggmsel.draws.graph import evenly, flatten
from ggmsel.draws.people import PeopleDraws
from ggmsel.errors import DataWarning, whole_number
from ggmsel.results import (
    assumptions,
    evidence,
    export,
    heterogeneity,
    network,
    people,
    stability,
    study,
    temporal,
)
from ggmsel.results.assumptions import Assumption
from ggmsel.results.convergence import in_doubt
from ggmsel.results.inference import Continuation, Inference
from ggmsel.results.panel_predictor import PanelPredictor
from ggmsel.results.people import Person
from ggmsel.results.posterior import GraphPosterior
from ggmsel.results.replicates import Source
from ggmsel.results.result import Notice, TableResult
from ggmsel.results.stability import DROPPED, Stability
from ggmsel.rows.pilot import has_coarse_columns
from ggmsel.tables.messages import listing
from ggmsel.tables.study.labels import as_text

if TYPE_CHECKING:
    import xarray as xr

_REPLICATES = 20
_SCORED_DRAWS, _FORECAST_CELLS = 1000, 10**7
_TIED_ROWS = (
    "Student-t tails do not suit answers with few values: the rows that repeat the usual answers "
    "get most of the weight, which distorts the edges and the lags. Use tails='gaussian' or "
    "copula=True."
)


class Fit(GraphPosterior, TableResult):
    """The posterior of one graph and of the model of its rows. `ggmsel.fit` returns one.

    It has all the members of a `GraphPosterior` too.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> fit = ggmsel.fit(rows, progress=False)
        >>> bool(fit.assumptions["passed"].all())
        True
        >>> fit.extend(100, progress=False).settings["draws"] - fit.settings["draws"]
        100
    """

    def __init__(self, inference: Inference, continuation: Continuation | None = None) -> None:
        doubts = in_doubt(inference.checks, inference.sampled)
        GraphPosterior.__init__(self, inference.data, inference.graphs[0], inference.rows, doubts)
        TableResult.__init__(self, inference, continuation)

    def bayes_factors(
        self,
        *,
        marginal: bool = False,
        threshold: float = evidence.THRESHOLD,
        temporal: bool = False,
    ) -> pd.DataFrame:
        """Weigh the evidence for and against each edge.

        The prior odds are found by sampling the prior, because positive definiteness changes them.
        A sampler's factor cannot be much larger than its number of draws.

        Args:
            marginal: By default, a learned slab scale and inclusion are held at their posterior
                means, so that the factor concerns the edge and not the graph's density. So is the
                strength of hubs and communities, while learning which variables they contain counts
                as evidence. If true, all of these follow their priors, and a warning counts the
                verdicts that depend on that.
            threshold: The factor that counts as evidence.
            temporal: Weigh the cross lags instead. Where every lag is present, the factor is that
                of a size above 0.02, with either sign, against a smaller one.

        Returns:
            A row for each ``source`` and ``target``. ``bayes_factor`` is the odds of its
            ``probability`` over the odds of its ``prior_probability``. ``evidence`` is "present"
            above the threshold, "absent" below its reciprocal, and "undecided" in between. It is
            "fixed", with a factor of 1, where the prior forces or forbids the edge.
        """
        if not 1 <= threshold < np.inf:
            raise ValueError(f"threshold must be a Bayes factor of at least 1, not {threshold}")
        weigh = partial(evidence.weigh_lags, self._inference) if temporal else self._weigh_edges
        table = weigh(marginal, threshold)
        if marginal and (temporal or self._inference.learned):
            evidence.warn_of_density(table["evidence"], weigh(False, threshold)["evidence"])
        return table.sort_values("bayes_factor", ascending=False, kind="stable", ignore_index=True)

    def _weigh_edges(self, marginal: bool, threshold: float) -> pd.DataFrame:
        inference = self._inference
        prior = self._engine("bayes_factors").prior_probability(inference, marginal)
        return self._pair_frame(**evidence.weigh(inference, self._probability, prior, threshold))

    def stability(
        self,
        dropped: Sequence[float] = DROPPED,
        *,
        repeats: int = 20,
        fdr: float | None = None,
        seed: int = 0,
        progress: bool = True,
    ) -> Stability:
        """Fit again without a part of the sample, and compare the edges and the centralities.

        Whole people are dropped if there is a ``subject``, one stretch of a single series, and
        otherwise rows at random. Each refit is one chain of at most 500 draws, whose Monte Carlo
        error can only make the network look less stable.

        Args:
            dropped: The shares of the sample to drop.
            repeats: The number of refits for each share.
            fdr: Selects the edges of each fit, as in `graph`.
            seed: Decides what is dropped.
            progress: Show a progress bar.

        Returns:
            Three tables. ``correlations`` has a row for each share and each measure, with the mean
            ``correlation`` between a refit's estimates and this fit's, and its 90% range.
            ``coefficients`` gives each measure's correlation stability coefficient: the largest
            share up to which that range lies above 0.7. ``edges`` gives the share of the
            refits that select each pair, in a column for each share that was dropped.
        """
        return stability.of_fit(self, dropped, repeats, fdr, seed, progress)

    @property
    def structure(self) -> str:
        """The prior on edges: "hubs", "communities" or "uniform"."""
        return self._inference.settings["structure"]

    def _require_structure(self, what: str, *structures: str) -> None:
        if self.structure not in structures:
            raise ValueError(
                f"This fit's structure is {self.structure!r}, which learns no {what}. "
                f"Fit again with prior=ggmsel.Prior(structure={structures[0]!r})."
            )

    @cached_property
    def _hub_scores(self) -> np.ndarray:
        states = evidence.structure_draws(self._inference, _SCORED_DRAWS)
        with jax.enable_x64(True):
            return np.asarray(jax.lax.map(self._inference.prior.inclusion.scores, states))

    def hubs(self, *, level: float = 0.95) -> pd.DataFrame:
        """Find the variables that have unusually many edges.

        Args:
            level: The probability of each interval.

        Returns:
            A row for each variable, hubs first. ``hub_score`` is the number of edges that its
            learned propensity leads the prior to expect, divided by that of the median variable, so
            an ordinary variable scores about 1. ``degree`` is its number of edges. Both have
            intervals.
        """
        self._require_structure("hubs", "hubs", "communities")
        degrees = network.node_sums(self._draws, np.ones(self._draws.partial.nnz))
        columns = network.summarise("hub_score", self._hub_scores, level)
        table = pd.DataFrame(columns | network.summarise("degree", degrees, level), self._index)
        return table.sort_values("hub_score", ascending=False, kind="stable")

    @cached_property
    def _community_draws(self) -> np.ndarray:
        """Each draw's communities (draws, p), numbered from 0 without gaps."""
        labels = flatten(self._inference.hyperparameters["community"])
        return np.array([np.unique(x, return_inverse=True)[1] for x in labels])

    @property
    def community_probability(self) -> pd.DataFrame:
        """The probability that two variables share a community; 1 on the diagonal."""
        self._require_structure("communities", "communities")
        return self._frame(partitions.coclustering(self._community_draws))

    def _communities(self) -> tuple[np.ndarray, np.ndarray]:
        if self.structure != "communities":
            return super()._communities()
        draws = self._community_draws
        return partitions.central_partition(draws, draws.max() + 1), draws

    @cached_property
    def between(self) -> GraphPosterior:
        """The graph of people's means, which a fit with ``subject=`` and enough people has."""
        return people.between(self._data, self._rows.people, "between_edges" in self._in_doubt)

    def person_means(self, *, level: float = 0.95, observed: bool = False) -> pd.DataFrame:
        """Estimate each person's mean on each variable.

        It is the average that the model expects of the person's own rows, with their waves and
        covariates, and is shrunk towards other people's.

        Args:
            level: The probability of each interval.
            observed: Under a copula, give the mean answers that the latent means imply.

        Returns:
            A row for each ``subject`` and ``variable``, whose ``mean`` has an interval. Its
            ``scale`` is "observed" for the columns' own units. It is "latent" under a copula, whose
            means are in standard deviations of the latent normal variables, and for counts, whose
            means are log abundances.
        """
        return people.means(self._data, self._rows.people, self._predictor, level, observed)

    @property
    def _random_effects(self) -> PeopleDraws:
        draws = self._rows.people
        study.required(None if draws is None else draws.partial, "random_effects=True")
        assert draws is not None
        return draws

    @cached_property
    def people(self) -> Mapping[str, Person]:
        """Each person's own networks by name, from a fit with ``random_effects=True``.

        Each is a `GraphPosterior`. A person's coefficient is never exactly zero, so an edge's
        probability is that of a coefficient further than 0.1 from zero.
        """
        return people.People(self._data, self._random_effects, self._in_doubt)

    def variation(self, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate how much each edge varies between people, under ``random_effects=True``.

        Args:
            level: The probability of each interval.

        Returns:
            A row for each ``source`` and ``target`` of each ``network``, "contemporaneous" or
            "temporal". ``sd`` is the standard deviation of the people's partial correlations or
            lags, and has an interval.
        """
        return people.variation(self._data, self._random_effects, level)

    def forecast(
        self, steps: int = 1, *, subject: Any = None, level: float = 0.95, seed: int = 0
    ) -> pd.DataFrame:
        """Forecast the rows that follow the last one, from a fit with ``time=``.

        A trend and cycles continue. Covariates keep their last values, and so do the intercepts if
        each wave has its own. Under a copula, the forecast is the observed value that matches the
        latent mean, and so it is a median.

        Args:
            steps: How many rows to forecast.
            subject: The one person to forecast; by default all.
            level: The probability of each interval.
            seed: The same seed gives the same result.

        Returns:
            A row for each ``step`` and ``variable``, and with people for each ``subject``.
            ``value`` is the forecast, and ``lower`` and ``upper`` bound the future value itself.
        """
        study.required(self._rows.lags, "time=")
        data, design, steps = self._data, self._data.study, whole_number("steps", steps)
        last = design.order[np.append(np.diff(design.person[design.order]) != 0, True)]
        if subject is not None:
            if design.subject is None or as_text(subject) not in design.people:
                raise ValueError(f"subject must be one of the fit's people, not {subject!r}")
            last = last[[design.people.index(as_text(subject))]]
        count = max(study.AVERAGED_DRAWS, _FORECAST_CELLS // (len(last) * steps * data.size))
        chosen, columns = evenly(len(self._draws), count), np.arange(data.size)
        expected, noisy = self._predictor.paths(last, steps, chosen, np.random.default_rng(seed))
        scores = expected.mean(axis=0), *np.quantile(noisy, network.tails(level), axis=0)
        person, step, variable = np.indices(scores[0].shape).reshape(3, -1)
        table = pd.DataFrame({"step": step + 1, "variable": self._index[variable]})
        if design.subject is not None:
            table.insert(0, "subject", np.array(design.people)[design.person[last]][person])
        values = (data.margin.from_model(x, columns).ravel() for x in scores)
        return table.assign(**dict(zip(("value", "lower", "upper"), values, strict=True)))

    @cached_property
    def _assumptions(self) -> list[assumptions.Assumption]:
        if self._data.values is None:
            return []
        checks = self._check_residuals, self._check_zeros, self._check_factors, self._check_density
        return assumptions.attempted(*checks)

    @property
    def _density(self) -> float:
        return float(np.mean(self._probability > 0.5))

    def _residuals(self) -> assumptions.Residuals:
        values = self._predictor.residuals(evenly(len(self._draws), study.AVERAGED_DRAWS))
        fitted = {name: self._inference.settings.get(name) for name in ("method", "sampler")}
        fitted = {name: value for name, value in fitted.items() if value is not None}
        return assumptions.Residuals(self._data, values, self._rows.weights, fitted)

    @cached_property
    def _excess_variance(self) -> float:
        """What clearly heavy tails add to the sampling variance of a partial correlation."""
        if self._data.values is None or self._data.depths is not None:
            return 0.0
        [tails] = assumptions.attempted(lambda: self._residuals().tails())
        unknown = tails.passed or tails.check == assumptions.UNCHECKED
        return 0.0 if unknown else tails.value / self._data.rows

    def _check_residuals(self) -> list[assumptions.Assumption]:
        data, predictor, residuals = self._data, self._predictor, self._residuals()
        values, checks = residuals.raw, residuals.check(self._density)
        if data.study.people_model == "random" and isinstance(predictor, PanelPredictor):
            previous = predictor.previous_deviations() if data.study.time else None
            checks += assumptions.attempted(
                lambda: heterogeneity.check(data, values, previous, self._precision)
            )
        return checks

    def _check_zeros(self) -> list[assumptions.Assumption]:
        if self._data.depths is None or self._data.values is None:
            return []
        replicates = self._predictor.replicate(np.random.default_rng(0), _REPLICATES)
        return [assumptions.zeros(self._data.values, replicates)]

    def _check_factors(self) -> list[assumptions.Assumption]:
        if self._inference.linkage is None or self._rows.loadings is None or not self._density:
            return []
        return [assumptions.idle_factors(study.factors_in_use(self._data, self._draws, self._rows))]

    def _check_density(self) -> list[assumptions.Assumption]:
        if self.structure == "communities":
            return []
        inflation = self._draws.inflation.mean(axis=0)
        return [assumptions.dense_blocks(inflation, self._data.rows, self._density)]

    @property
    def assumptions(self) -> pd.DataFrame:
        """The checks that the model suits the table.

        Each ``check`` has ``passed`` if its ``value`` is within its ``limit``, and has a ``remedy``
        should it fail. A check that could not be made has no value, and its remedy says why.
        """
        return assumptions.as_frame(self._assumptions)

    def _checks(self) -> list[Assumption]:
        return self._assumptions

    def _misfit(self) -> list[str]:
        failed = [str(x) for x in self._assumptions if x.serious and not x.passed]
        ties = [_TIED_ROWS] * (self._data.student and has_coarse_columns(self._data))
        return [" ".join([assumptions.MISFIT, *failed])] * bool(failed) + ties + self._explosion

    @cached_property
    def _explosion(self) -> list[str]:
        return temporal.explosion(self._rows.lags)

    def _notices(self) -> list[Notice]:
        unchecked = [str(x) for x in self._assumptions if x.check == assumptions.UNCHECKED]
        texts = *self._wording.cautions, *self._misfit(), *unchecked
        return [*super()._notices(), *((text, DataWarning) for text in texts)]

    def _posterior(self) -> "xr.Dataset":
        learned, names = {}, [str(x) for x in self._index]
        for name in self._inference.learned:
            draws = self._inference.hyperparameters[name]
            learned[name] = export.variable(draws, **({"node": names} if draws.ndim > 2 else {}))
        return export.posterior(
            [self], learned | export.row_variables(self) | self._people_variables()
        )

    def _people_variables(self) -> export.Variables:
        if people.why_no_graph(self._data.study, self._rows.people):
            return {}
        return export.prefixed("between", self.between)

    def _log_likelihood(self) -> "xr.DataArray":
        counted = np.flatnonzero(self._data.study.counted)
        rows, every = self._predictor.fitted.at(counted), np.arange(len(self._draws))
        rng = np.random.default_rng(self._inference.settings.get("seed", 0))
        densities = self._draw_by_draw.log_densities(rows, every, rng)
        return export.variable(self._draws.by_chain(densities), row=counted)

    def _sources(self) -> list[Source]:
        predictor, seed = self._draw_by_draw, self._inference.settings.get("seed", 0)
        functions = predictor.tables, predictor.log_densities
        return [Source(self._data, self._draws, predictor.fitted, seed, *functions)]

    def _describe_rows(self) -> list[str]:
        data, design, lines = self._data, self._data.study, []
        if self._rows.student_dof is not None:
            low, middle, high = np.quantile(self._rows.student_dof, (0.025, 0.5, 0.975))
            far = self.row_weights().query("outlier").sort_values("weight").index
            named = f" Outlying rows, the lightest first: {listing(far, 5)}." if len(far) else ""
            lines.append(
                f"Rows have Student-t tails, with {middle:.1f} degrees of freedom "
                f"({low:.1f} to {high:.1f}).{named}"
            )
        if data.depths is not None:
            how = f"given by {listing(data.depths.names)}" if data.depths.names else "learned"
            lines.append(f"The graph is that of log abundances. The rows' depths were {how}.")
        if design.covariates:
            lines.append(f"Means depend on {listing(x.name for x in design.covariates)}.")
        lines += people.describe(data, self._rows.people)
        if self._rows.lags is not None:
            chosen = self.temporal_edges().query("selected")
            own = int(np.sum(chosen["source"] == chosen["target"]))
            lines.append(
                f"The graph is that of the innovations in {design.counted.sum():,} of "
                f"{data.rows:,} rows; the rest begin a series. Temporal edges: "
                f"{len(chosen) - own:,} between variables, and {own:,} from a variable to itself."
            )
            lines.append(temporal.describe_own_lags(self._rows.lags))
            lines += temporal.describe_small_lags(self._rows.lags)
        if data.factors:
            used = self.loadings().shape[1] - data.lacks_totals
            lines.append(f"{used} of {data.factors} hidden factors are in use.")
        if data.lacks_totals:
            lines.append("The rows are logarithms of shares: one more factor is their lost total.")
        advice = [str(x) for x in self._assumptions if not x.serious and not x.passed]
        return [*lines, *self._misfit(), *advice, *assumptions.describe_skipped(self.assumptions)]

    def _headline(self) -> str:
        data = self._data
        model = "Student-t" if data.student else data.margin.title
        source = f"{data.rows:,} rows" if data.rows else "no data (the prior)"
        linked = ", linked to the other groups" if self._inference.linkage else ""
        return f"{model} graph of {data.size:,} variables from {source}{linked}"

    def summary(self, edges: int = 10) -> str:
        """Describe the fit in a few lines.

        Args:
            edges: How many of the strongest selected edges to list.

        Returns:
            Text to print.
        """
        lines = [f"{self._headline()}.", *self._wording.account, self._verdict()]
        lines += self._wording.cautions
        return "\n".join([*lines, *self._describe_rows(), self._describe_edges(edges)])

    def _in_brief(self) -> str:
        return f"{self._headline()}, {self._selected(None).sum():,} edges"
