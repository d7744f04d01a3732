"""The result of fitting a graph to each of several known groups."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ggmsel.errors import DataWarning
from ggmsel.results import export
from ggmsel.results.fit import Fit
from ggmsel.results.posterior import differences
from ggmsel.results.result import Notice, Result
from ggmsel.sampling.run import Run
from ggmsel.storage import packing
from ggmsel.storage.archive import PathLike

if TYPE_CHECKING:
    import xarray as xr


def _by_group(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["group", None]).reset_index("group").reset_index(drop=True)


class GroupFit(Result):
    """Independent fits in ``groups``, by group name. `ggmsel.fit_groups` returns one."""

    def __init__(self, groups: Mapping[str, Fit]) -> None:
        self._fits = dict(groups)

    @property
    def groups(self) -> Mapping[str, Fit]:
        return dict(self._fits)

    @property
    def _runs(self) -> list[Run]:
        return [fit._run for fit in self._fits.values()]

    def _with_runs(self, runs: list[Run]) -> Self:
        return type(self)(dict(zip(self._fits, map(Fit, runs), strict=True)))

    def _notices(self) -> list[Notice]:
        fits = self._fits.items()
        notices = [
            (f"Group {name!r}: {x}", kind) for name, fit in fits for x, kind in fit._notices()
        ]
        misfits = [text for text, kind in notices if kind is DataWarning]
        more = f" `assumptions` has {len(misfits) - 1} more groups like it." * (len(misfits) > 1)
        notices = [notice for notice in notices if notice[1] is not DataWarning]
        return notices + [(text + more, DataWarning) for text in misfits[:1]]

    @property
    def diagnostics(self) -> pd.DataFrame:
        return _by_group({name: fit.diagnostics for name, fit in self._fits.items()})

    @property
    def assumptions(self) -> pd.DataFrame:
        return _by_group({name: fit.assumptions for name, fit in self._fits.items()})

    def differences(
        self, first: Any = None, second: Any = None, *, level: float = 0.95, margin: float = 0.1
    ) -> pd.DataFrame:
        """How two groups' edges differ, by default the first two's: see `Mixture.differences`."""
        chosen = [None if name is None else str(name) for name in (first, second)]
        spare = (name for name in self._fits if name not in chosen)
        one, other = (next(spare) if name is None else name for name in chosen)
        if one == other or not {one, other} <= set(self._fits):
            raise ValueError(f"first and second must be two different groups of {list(self._fits)}")
        return differences(self._fits[one], self._fits[other], False, level, margin)

    def _posterior(self) -> dict[str, "xr.Dataset"]:
        fits = list(self._fits.values())
        pairs = export.exported_pairs(
            [x._draws for x in fits], np.max([x._probability for x in fits], 0)
        )
        variables = export.stacked(
            "group", [export.graph_variables(x._data, x._draws, pairs) for x in fits]
        )
        coordinates = export.graph_coordinates(fits[0]._data, fits[0]._draws, pairs)
        return {"posterior": export.dataset(variables, coordinates | {"group": list(self._fits)})}

    def to_inference_data(self) -> Any:
        """The draws for ArviZ along a ``group`` dimension, thinned to the shortest run's number."""
        return export.inference_data(self._posterior())

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ggmsel.load` restores whole and ArviZ opens."""
        packing.write(path, "groups", self._runs, self._posterior(), names=list(self._fits))

    def summary(self, edges: int = 5) -> str:
        """Each group's summary."""
        return "\n\n".join(
            f"Group {name}: {fit.summary(edges)}" for name, fit in self._fits.items()
        )

    def __repr__(self) -> str:
        return (
            f"<GroupFit: {list(self._fits)}, {'converged' if self.converged else 'NOT converged'}>"
        )
