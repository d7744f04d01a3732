"""What a fit says of its rows: outliers, effects, the temporal network, factors and misfit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from ggmsel.draws.diagnostics import counted_estimates
from ggmsel.draws.graph import evenly, stored_lags
from ggmsel.draws.rows import RowDraws, stored_rows
from ggmsel.errors import DataWarning, whole_number
from ggmsel.kernels.structures import structure_name
from ggmsel.results import assumptions, export, network
from ggmsel.results.posterior import GraphPosterior
from ggmsel.results.predictor import Predictor
from ggmsel.results.result import Notice
from ggmsel.results.sampled import Sampled
from ggmsel.tables.messages import listing
from ggmsel.tables.study.reading import as_text

_AVERAGED_DRAWS, _FORECAST_CELLS = 200, 10**7
_FACTOR_NOISE = 3.0  # a spare factor's strength stays below this many times sqrt(p / rows)


class StudyPosterior(GraphPosterior, Sampled):
    """The part of `Fit` that is about the rows."""

    @cached_property
    def _rows(self) -> RowDraws:
        return stored_rows(self._run.trace, self._data.rows)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._data, self._draws, self._rows)

    def _needs(self, field: str, option: str) -> Any:
        if (values := getattr(self._rows, field)) is None:
            raise ValueError(f"This needs a fit with {option}.")
        return values

    def row_weights(self) -> pd.DataFrame:
        """Each row's ``weight``, and whether it is an ``outlier``: too far out for a Gaussian.

        A weight is near 1 for an ordinary row and near 0 for a wild one. Gaussian rows all have 1.
        """
        weights, outliers = np.ones(len(self._data.row_labels)), False
        if self._rows.weights is not None and self._rows.degrees is not None:
            weights, degrees, size = (
                self._rows.weights,
                np.median(self._rows.degrees),
                self._data.size,
            )
            distances = (degrees + size) / weights - degrees
            usual = np.median(distances[self._data.study.counted])
            reach = chdtri(size, 0.01 / len(weights)) / chdtri(size, 0.5)
            outliers = (distances > reach * usual) & (weights < np.median(weights) / 2)
        return pd.DataFrame({"weight": weights, "outlier": outliers}, list(self._data.row_labels))

    def _effect_draws(self) -> tuple[pd.DataFrame, np.ndarray]:
        """The terms, and their effects (draws, terms, p) in the data's units."""
        study, effects = self._data.study, self._needs("effects", "covariates=")
        named = [(study.covariates[place], level) for place, level in study.terms]
        terms = [(x.name, x.levels[level] if x.levels else "") for x, level in named]
        effects = effects * self._data.margin.units[1] / self._data.covariate_units[1][:, None]
        return pd.DataFrame(terms, columns=["covariate", "level"]), effects

    def effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """How each covariate shifts each variable's mean, with its interval.

        The effect is that of one unit of a number (a day of a date), or of a ``level`` against
        the first level. It is in the variable's units or, for a copula, in normal scores.
        """
        terms, effects = self._effect_draws()
        table = terms.merge(pd.DataFrame({"variable": self._index}), how="cross")
        return table.assign(**network.summarise("effect", effects.reshape(len(effects), -1), level))

    def temporal_edges(self, *, level: float = 0.95) -> pd.DataFrame:
        """One row for each ordered pair: does ``source`` predict the next value of ``target``?

        ``coefficient`` is the posterior mean for standardised columns, in which an absent edge
        counts as 0. The other columns are as in `edges`.
        """
        self._needs("lags", "time=")
        draws, size = stored_lags(self._run.trace.draws), self._data.size
        estimates, (lower, upper) = counted_estimates(draws), draws.quantiles(network.tails(level))
        probability = estimates.by_chain.mean(axis=0)
        table = pd.DataFrame(
            {
                "source": self._index.repeat(size),
                "target": self._index[np.tile(np.arange(size), size)],
                "probability": probability,
                "coefficient": (mean := draws.group_means(draws.partial.data, 1)[0]),
                "lower": lower,
                "upper": upper,
                "mc_error": estimates.error,
                "selected": probability > 0.5,
            }
        )
        return table.iloc[np.lexsort((-np.abs(mean), -probability))].reset_index(drop=True)

    def forecast(
        self, steps: int = 1, *, subject: Any = None, level: float = 0.95, seed: int = 0
    ) -> pd.DataFrame:
        """Each variable's next ``steps`` values after the last row, with intervals.

        With people it is for each, or for the one named. Covariates keep their last values.
        """
        self._needs("lags", "time=")
        data, study, steps = self._data, self._data.study, whole_number("steps", steps)
        last = study.order[np.append(np.diff(study.person[study.order]) != 0, True)]
        if subject is not None:
            if study.subject is None or as_text(subject) not in study.people:
                raise ValueError(f"subject must be one of the fit's people, not {subject!r}")
            last = last[[study.people.index(as_text(subject))]]
        count = max(_AVERAGED_DRAWS, _FORECAST_CELLS // (len(last) * steps * data.size))
        chosen, columns = evenly(len(self._draws), count), np.arange(data.size)
        expected, noisy = self._predictor.paths(last, steps, chosen, np.random.default_rng(seed))
        scores = expected.mean(axis=0), *np.quantile(noisy, network.tails(level), axis=0)
        person, step, variable = np.indices(scores[0].shape).reshape(3, -1)
        table = pd.DataFrame({"step": step + 1, "variable": self._index[variable]})
        if study.subject is not None:
            table.insert(0, "subject", np.array(study.people)[study.person[last]][person])
        values = (data.margin.from_model(x, columns).ravel() for x in scores)
        return table.assign(**dict(zip(("value", "lower", "upper"), values, strict=True)))

    @cached_property
    def _loading_draws(self) -> np.ndarray:
        """(draws, factors in use, p), each draw rotated onto the principal axes of them all."""
        loadings, strengths = self._needs("loadings", "factors="), []
        for block, precisions in self._draws.precisions(evenly(len(loadings), _AVERAGED_DRAWS)):
            strengths.append(np.linalg.eigvalsh(loadings[block] @ precisions @ loadings[block].mT))
        noise = _FACTOR_NOISE * np.sqrt(self._data.size / self._data.study.counted.sum())
        count = int(np.sum(np.median(np.concatenate(strengths), axis=0) > noise))
        stacked = loadings.reshape(-1, self._data.size)
        variances, axes = np.linalg.eigh(stacked.T @ stacked / len(loadings))
        axes = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :count].T
        axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
        left, _, right = np.linalg.svd(axes @ loadings.mT, full_matrices=False)
        return left @ right @ loadings * self._data.margin.units[1]

    def loadings(self) -> pd.DataFrame:
        """(variables, factors in use): what one standard deviation of a factor adds to each.

        Only the space that the factors span is identified. These are its principal axes.
        """
        mean = self._loading_draws.mean(axis=0)
        return pd.DataFrame(mean.T, self._index, [f"factor {x + 1}" for x in range(len(mean))])

    @cached_property
    def _assumptions(self) -> list[assumptions.Assumption]:
        if self._data.values is None:
            return []
        values = self._predictor.residuals(evenly(len(self._draws), _AVERAGED_DRAWS))
        residuals = assumptions.Residuals(self._data, values, self._rows.weights)
        density = float(np.mean(self._probability > 0.5))
        checks = residuals.check(density)
        if structure_name(self._run.job.prior) != "communities":
            inflation = self._draws.inflation.mean(axis=0)
            checks.append(assumptions.dense_blocks(inflation, self._data.rows, density))
        return checks

    @property
    def assumptions(self) -> pd.DataFrame:
        """Each check that the model suits the table, with the ``remedy`` should it fail."""
        return assumptions.as_frame(self._assumptions)

    def _misfit(self) -> list[str]:
        failed = [str(x) for x in self._assumptions if x.serious and not x.passed]
        opening = "The model does not suit the table, so expect more false edges than stated."
        return [" ".join([opening, *failed])] if failed else []

    def _notices(self) -> list[Notice]:
        return [*super()._notices(), *((text, DataWarning) for text in self._misfit())]

    def _describe_rows(self) -> list[str]:
        data, study, rows, lines = self._data, self._data.study, self._rows, []
        if rows.degrees is not None:
            low, middle, high = np.quantile(rows.degrees, (0.025, 0.5, 0.975))
            far = self.row_weights().query("outlier").sort_values("weight").index
            named = f" Outlying rows, the lightest first: {listing(far, 5)}." if len(far) else ""
            lines.append(
                f"Rows have Student-t tails, with {middle:.1f} degrees of freedom "
                f"({low:.1f} to {high:.1f}).{named}"
            )
        if study.covariates:
            lines.append(f"Means depend on {listing(x.name for x in study.covariates)}.")
        if study.subject is not None:
            lines.append(
                f"The graph is that within the {len(study.people):,} of {study.subject!r}."
            )
        if study.time:
            chosen = self.temporal_edges().query("selected")
            own = int(np.sum(chosen["source"] == chosen["target"]))
            lines.append(
                f"The graph is that of the innovations in {study.counted.sum():,} of {data.rows:,} "
                f"rows; the rest begin a series. Temporal edges: {len(chosen) - own:,} between "
                f"variables, and {own:,} from a variable to itself."
            )
        if data.factors:
            used = self.loadings().shape[1] - data.lacks_totals
            lines.append(f"{used} of {data.factors} hidden factors are in use.")
        if data.lacks_totals:
            lines.append("The rows are logarithms of shares: one more factor is their lost total.")
        advice = [str(x) for x in self._assumptions if not x.serious and not x.passed]
        return [*lines, *self._misfit(), *advice]

    def _row_variables(self) -> tuple[export.Variables, dict[str, list[str]]]:
        """The draws for ArviZ, and their coordinates."""
        rows, names = self._rows, [str(label) for label in self._data.labels]
        variables: export.Variables = {}
        coordinates = {}
        if rows.degrees is not None:
            variables["degrees_of_freedom"] = (), rows.degrees
        if rows.effects is not None:
            terms, effects = self._effect_draws()
            variables["effect"] = ("term", "node"), effects
            coordinates["term"] = [f"{x}: {y}" if y else x for x, y in terms.to_numpy()]
        if rows.loadings is not None and self._loading_draws.size:
            variables["loading"] = ("factor", "node"), self._loading_draws
        if rows.lags is not None:
            lags = stored_lags(self._run.trace.draws)
            arcs = export.exported_pairs([lags], np.ravel((rows.lags != 0).sum(axis=0)))
            variables["lag"] = ("arc",), lags.dense_partial(arcs)
            coordinates["arc"] = [
                f"{names[x // len(names)]} -> {names[x % len(names)]}" for x in arcs
            ]
        by_chain = self._draws.by_chain
        return {name: (dims, by_chain(x)) for name, (dims, x) in variables.items()}, coordinates
