"""The result of fitting a graph to each of several known groups."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ggmsel.draws.graph import evenly
from ggmsel.errors import ConvergenceWarning, DataWarning
from ggmsel.results import classification, export
from ggmsel.results.comparison import Comparison, by_group
from ggmsel.results.fit import Fit
from ggmsel.results.member import members
from ggmsel.results.result import Notice, Result
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.hyperparameters import learned
from ggmsel.storage import packing
from ggmsel.storage.archive import PathLike

if TYPE_CHECKING:
    import xarray as xr

_OF_LINK = "differing_share", "differing_pairs"


def fits_of(names: Sequence[str], runs: Sequence[Run]) -> Mapping[str, Fit]:
    """From one run of linked groups, or from a run for each."""
    if len(runs) < len(names):
        return members(runs[0])
    return dict(zip(names, map(Fit, runs), strict=True))


class GroupFit(Comparison, Result):
    """Each group's `Fit` in ``groups``, and how they compare. `ggmsel.fit_groups` returns one."""

    def __init__(self, groups: Mapping[str, Fit]) -> None:
        self._fits = dict(groups)

    @property
    def groups(self) -> Mapping[str, Fit]:
        return dict(self._fits)

    @property
    def _runs(self) -> list[Run]:
        linked = self.link != "none"
        return self._first._runs if linked else [fit._runs[0] for fit in self._fits.values()]

    def _with_runs(self, runs: list[Run]) -> Self:
        return type(self)(fits_of(list(self._fits), runs))

    def _notices(self) -> list[Notice]:
        fits = self._fits.items()
        notices = [
            (f"Group {name!r}: {x}", kind) for name, fit in fits for x, kind in fit._notices()
        ]
        for kind, table in (ConvergenceWarning, "diagnostics"), (DataWarning, "assumptions"):
            texts = [text for text, own in notices if own is kind]
            more = f" `{table}` has {len(texts) - 1} more groups like it." * (len(texts) > 1)
            notices = [x for x in notices if x[1] is not kind] + [
                (x + more, kind) for x in texts[:1]
            ]
        return notices

    @property
    def diagnostics(self) -> pd.DataFrame:
        return by_group({name: fit.diagnostics for name, fit in self._fits.items()})

    @property
    def assumptions(self) -> pd.DataFrame:
        return by_group({name: fit.assumptions for name, fit in self._fits.items()})

    def classify(self, rows: Any) -> pd.DataFrame:
        """(rows, groups): the probability that each new row is of each group. NaN is allowed.

        Before its cells are seen, a row belongs to the groups in about their fitted shares.
        """
        return classification.classify(self._fits, rows)

    def _posterior(self) -> dict[str, "xr.Dataset"]:
        import xarray as xr

        fits, names = list(self._fits.values()), list(self._fits)
        pairs = export.exported_pairs(
            [x._draws for x in fits], np.max([x._probability for x in fits], 0)
        )
        variables = export.stacked(
            "group", [export.graph_variables(x._data, x._draws, pairs) for x in fits]
        )
        if self.link != "none":
            store = fits[0]._run.trace.draws
            shared = learned(store, fits[0]._job.prior) | {x: store[x] for x in _OF_LINK}
            variables |= {name: ((), x) for name, x in shared.items() if name != "noise_variance"}
        coordinates = export.graph_coordinates(fits[0]._data, fits[0]._draws, pairs)
        posterior = export.dataset(variables, coordinates | {"group": names})
        # Groups may differ in their terms, factors and arcs: NaN stands for one that a group lacks.
        length, of_rows = posterior.sizes["draw"], []
        for own, labels in (fit._row_variables() for fit in fits):
            thinned = {x: (dims, y[:, evenly(y.shape[1], length)]) for x, (dims, y) in own.items()}
            of_rows.append(export.dataset(thinned, coordinates | labels))
        if any(of_rows):
            joined = xr.concat(of_rows, "group", data_vars="all", join="outer")
            posterior = posterior.assign(joined.transpose("chain", "draw", "group", ...))
        return {"posterior": posterior}

    def to_inference_data(self) -> Any:
        """The draws for ArviZ along a ``group`` dimension, thinned to the shortest run's number."""
        return export.inference_data(self._posterior())

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ggmsel.load` restores whole and ArviZ opens."""
        packing.write(path, "groups", self._runs, self._posterior(), names=list(self._fits))

    def summary(self, edges: int = 5) -> str:
        """How linked groups differ, then each group's summary."""
        parts = [f"Group {name}: {fit.summary(edges)}" for name, fit in self._fits.items()]
        return "\n\n".join(parts if self.link == "none" else [self._describe_link(edges), *parts])

    def __repr__(self) -> str:
        return (
            f"<GroupFit: {list(self._fits)}, {'converged' if self.converged else 'NOT converged'}>"
        )
