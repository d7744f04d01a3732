"""The members that every result has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ggmsel.driver import InterruptionWarning
from ggmsel.errors import ConvergenceWarning, warn
from ggmsel.results import export, findings, network, replicates, sensitivity, standoffs, study
from ggmsel.results.assumptions import Assumption
from ggmsel.results.inference import Continuation, Inference, Wording
from ggmsel.sampling.control.placement import ChainMethod, Device, Hardware
from ggmsel.storage.archive import PathLike

if TYPE_CHECKING:
    import xarray as xr

    from ggmsel.fitting.model import Model

Notice = tuple[str, type[Warning]]
_WAITING: ContextVar["list[Result] | None"] = ContextVar("waiting", default=None)


class Result(ABC):
    """A `Fit`, a `GroupFit` or a `Mixture`. It never changes: `extend` returns a new one."""

    _continuation: Continuation | None
    _wording: Wording

    @property
    @abstractmethod
    def data(self) -> pd.DataFrame | None: ...

    @property
    @abstractmethod
    def diagnostics(self) -> pd.DataFrame: ...

    @abstractmethod
    def _in_brief(self) -> str: ...

    @abstractmethod
    def _notices(self) -> list[Notice]:
        """List what the user must be warned of."""

    @abstractmethod
    def _standoff(self) -> str:
        """Say where the chains sit in different modes, if they do."""

    @abstractmethod
    def _checks(self) -> list[Assumption]:
        """List the checks behind `assumptions`."""

    @abstractmethod
    def _posterior(self) -> "xr.Dataset":
        """Lay out the draws for ArviZ."""

    @abstractmethod
    def _log_likelihood(self) -> "xr.DataArray":
        """Give the log density of each counted row under each draw, by its place in `data`."""

    @abstractmethod
    def _sources(self) -> list[replicates.Source]:
        """Give the predictive distribution of each part of `data`, in order."""

    @property
    def model(self) -> "Model":
        """The `Model` that was fitted, with all that was automatic settled, such as the tails."""
        from ggmsel.fitting.model import model_of  # which builds results

        return model_of(self)

    def advice(self) -> "Model | None":
        """Find the model that the failed `assumptions` call for.

        Advice only adds terms, or moves the cells from Gaussian to Student-t to ranks, so following
        it never returns to an earlier model. A remedy that needs a column's name or a change to the
        table is only in `assumptions`.

        Returns:
            A `Model`, which gives its reasons when printed, or None if no other is called for.
        """
        failed = [x for x in self._checks() if x.change and not x.passed]
        return self.model._after([(x.change or {}, str(x)) for x in failed])

    @property
    def converged(self) -> bool:
        """Whether every one of the `diagnostics` passed."""
        return bool(self.diagnostics["passed"].all())

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<{type(self).__name__}: {self._in_brief()}, {state}>"

    def _repr_html_(self) -> str:
        from ggmsel.results.notebook import as_html  # which imports every kind of result

        return as_html(self)

    def to_inference_data(
        self, *, log_likelihood: bool = False, posterior_predictive: bool = False
    ) -> Any:
        """Export the draws to ArviZ.

        Groups and components lie along a dimension of their own, thinned to one length. If all
        pairs would take over 256 MB, only the most probable are exported, and the attribute
        ``edges_left_out`` counts the rest. The matrix ``precision`` is left out if it would take as
        much, and ``sample_stats`` holds the summaries that the diagnostics watch.

        Args:
            log_likelihood: Add each row's, which ``az.loo`` needs. In a series it leaves out the
                first row, and takes the missing cells of a previous row at their posterior means.
            posterior_predictive: Add a replicate of the table under each draw, and thin all groups
                to at most 1,000 draws. The log likelihood is then that of each cell given the rest
                of its row, as ``az.loo_pit`` needs. If the table has gaps, its observed cells lie
                along ``cell``. A replicate keeps each row's person, covariates and observed
                previous row.

        Returns:
            An ``InferenceData`` under ArviZ 0.23, and a ``DataTree`` under later versions.
        """
        graphs = list(findings.graphs_of(self).values())
        seed = getattr(graphs[0], "settings", {}).get("seed", 0)
        posterior = export.with_moments(self._posterior(), graphs, seed)
        stats = export.sample_stats(posterior, graphs)
        posterior = posterior.assign(stats)  # for now, so that they are thinned alike
        if posterior_predictive:
            groups = replicates.datasets(posterior, self._sources(), self.data, log_likelihood)
        else:
            pointwise = self._log_likelihood() if log_likelihood else None
            groups = export.datasets(posterior, self.data, pointwise)
        groups["sample_stats"] = groups["posterior"][list(stats)].drop_attrs()
        groups["posterior"] = groups["posterior"].drop_vars(stats)
        return export.inference_data(groups)

    def _engine(self, method: str) -> Continuation:
        if self._continuation is None:
            raise ValueError(
                f"{method}() needs the run behind a result, and this one was put together from "
                "draws or from parts of other fits. Call it on the original result."
            )
        return self._continuation

    def sensitivity(
        self,
        priors: sensitivity.Priors | None = None,
        *,
        fdr: float | None = None,
        min_size: float = 0.0,
        temporal: bool = False,
        chain_method: ChainMethod = "auto",
        device: Device = "auto",
        progress: bool = True,
    ) -> pd.DataFrame:
        """Fit again under other priors, and mark the edges whose verdict changes.

        Args:
            priors: A list of `Prior` objects, or a dict of them by name. By default there are four.
                "sparser" and "denser" fix the odds of an edge at a quarter and at four times those
                that this fit learned or was given. "narrower" and "wider" fix the slab's scale at
                half and at twice this fit's. With ``time=``, they do the same to the odds of a
                large lag, and to the scales of the large and the small lags.
            fdr: Selects the edges of each fit, as in `graph`.
            min_size: Likewise.
            temporal: Give the table of the lags, which are selected as in `temporal_edges`.
            chain_method: As in `ggmsel.fit`. If it is "vectorized", as on a GPU, the fits whose
                priors have the same form run in one batch.
            device: As in `ggmsel.fit`.
            progress: Show a progress bar for each fit.

        Returns:
            A row for each pair, with its ``probability`` here and under each prior, the ``lowest``
            and ``highest`` of these, and whether it is ``selected`` here. ``verdict_changes`` is
            true if some prior decides otherwise, and those rows come first. The table's
            ``attrs["priors"]`` states each prior. With groups or clusters there is a row for each
            graph and pair, and each cluster is compared with the one that shares most of its rows.
        """
        hardware = Hardware(chain_method, device)
        return sensitivity.compare(self, priors, fdr, min_size, temporal, hardware, progress)

    def extend(
        self,
        draws: int,
        *,
        progress: bool = True,
        chain_method: ChainMethod = "auto",
        device: Device = "auto",
    ) -> Self:
        """Go on with the chains or, after the approximation, start exact ones from it.

        Args:
            draws: The number of further draws in each chain.
            progress, chain_method, device: As in `ggmsel.fit`.

        Returns:
            A new result of the same kind. This one stays as it is.
        """
        result = self._engine("extend").extend(draws, Hardware(chain_method, device), progress)
        announce(result)
        return result

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ggmsel.load` restores whole and ArviZ opens.

        The file of one linked group holds every group's rows, since its chains need them all.

        Args:
            path: The file to write or replace.
        """
        engine, exported, failure = self._engine("save"), {}, None
        try:
            exported = export.datasets(self._posterior(), self.data)
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
        engine.save(path, exported)
        if failure:
            warn(
                f"The fit was saved whole, but without the groups for ArviZ ({failure}).",
                UserWarning,
            )


class TableResult(Result):
    """The result of one model of one table: a `Fit` or a `Mixture`."""

    def __init__(self, inference: Inference, continuation: Continuation | None = None) -> None:
        self._inference, self._continuation = inference, continuation
        self._data, self._rows, self._wording = inference.data, inference.rows, inference.wording

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The checks of convergence.

        Each ``check`` has a ``value`` and a ``limit``, and has ``passed`` or not.

        An effective sample size must exceed its limit, and every other value must stay below its
        own.
        """
        rows = [(x.name, x.value, x.limit, x.meets(x.limit)) for x in self._inference.checks]
        return pd.DataFrame(rows, columns=["check", "value", "limit", "passed"])

    @property
    def data(self) -> pd.DataFrame | None:
        """The fitted rows, with NaN in their gaps; None if there were none."""
        data = self._data
        if data.values is None:
            return None
        return pd.DataFrame(data.values, list(data.row_labels), study.variables(data), copy=True)

    @property
    def settings(self) -> dict[str, Any]:
        """How the result was made, as plain values."""
        return deepcopy(self._inference.settings)

    @property
    def imputed_draws(self) -> np.ndarray:
        """(draws, cells): draws of the missing cells in the data's units, ordered as `imputed`."""
        if self._rows.cells is None:
            return np.zeros((1, 0))
        return self._data.margin.imputed(self._rows.cells.astype(float))

    def imputed(self, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate the missing cells.

        Args:
            level: The probability of each interval.

        Returns:
            A row for each missing cell, with its ``row`` and ``column``, and the posterior mean of
            its ``value`` with an interval.
        """
        rows, columns = np.nonzero(self._data.missing)
        place = {
            "row": [self._data.row_labels[i] for i in rows],
            "column": [self._data.labels[j] for j in columns],
        }
        return pd.DataFrame(place | network.summarise("value", self.imputed_draws, level))

    def row_weights(self) -> pd.DataFrame:
        """Show which rows the Student-t tails discount.

        Returns:
            Each row's ``weight``, and whether it is an ``outlier``: too far out for a Gaussian. A
            weight is near 1 for an ordinary row and near 0 for a wild one. Gaussian rows all have
            1.
        """
        return study.row_weights(self._data, self._rows)

    def effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate how each covariate shifts each variable's mean.

        Args:
            level: The probability of each interval.

        Returns:
            A row for each ``covariate`` and ``variable``. The ``effect``, which has an interval, is
            that of one unit of a number (a day of a date), or of a ``level`` against the first
            level. It is in the variable's units, for a copula in normal scores, and for counts in
            log abundance. An effect that the observed cells cannot determine, such as that of a
            site on a variable that it never measured, is NaN and is not ``estimable``.
        """
        return study.effects(self._data, self._rows, level)

    def loadings(self) -> pd.DataFrame:
        """Estimate what one standard deviation of each hidden factor adds to each variable.

        Only the space that the factors span is identified. These are its principal axes.

        Returns:
            A row for each variable, and a column for each factor in use.
        """
        draws, names = self._inference.graphs[0].draws, study.variables(self._data)
        mean = study.loading_draws(self._data, draws, self._rows).mean(axis=0)
        return pd.DataFrame(mean.T, names, [f"factor {x + 1}" for x in range(len(mean))])

    def _standoff(self) -> str:
        return standoffs.on_edges(self._inference)

    def _verdict(self) -> str:
        failed = [str(check) for check in self._inference.checks if not check.meets(check.limit)]
        if not failed:
            return f"{self._wording.passed}."
        more = f"; and {len(failed) - 4} more in `diagnostics`" if len(failed) > 4 else ""
        listed = "; the ".join(failed[:4])
        advice = (self._standoff() or self._wording.advice) + self._wording.alternatives
        return f"{self._wording.failed}: the {listed}{more}. {advice}"

    def _notices(self) -> list[Notice]:
        return [] if self.converged else [(self._verdict(), ConvergenceWarning)]


def announce(result: Result) -> None:
    """Give the result's warnings. Neither an error nor Ctrl-C in its checks costs the result."""
    if (waiting := _WAITING.get()) is not None:
        waiting.append(result)
        return
    notices: list[Notice]
    try:
        notices = result._notices()
    except KeyboardInterrupt:
        notices = [
            ("Interrupted: the result has its draws, but was not checked.", InterruptionWarning)
        ]
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        notices = [(f"The result has its draws, but could not be checked ({cause}).", UserWarning)]
        if not result.converged:
            notices.append((f"{result._wording.failed}.", ConvergenceWarning))
    for message, category in notices:
        warn(message, category)


@contextmanager
def unannounced() -> Iterator[list[Result]]:
    """Collect the results that would be announced, so that they can be saved before any check."""
    token = _WAITING.set(waiting := list[Result]())
    try:
        yield waiting
    finally:
        _WAITING.reset(token)
