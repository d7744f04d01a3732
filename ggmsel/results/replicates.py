"""Replicate tables for ArviZ's predictive checks.

`arviz.loo_pit` needs the observations, the replicates and the log likelihood in one shape. Beside
replicates, the log likelihood is therefore that of each cell given the rest of its row, with which
importance sampling leaves out one cell at a time.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ggmsel.draws.graph import GraphDraws, evenly
from ggmsel.results import export
from ggmsel.results.predictor import Rows
from ggmsel.rows.data import Data

if TYPE_CHECKING:
    import xarray as xr

_MOST_TABLES, _MOST_CELLS = 1000, 2**25  # the cells of all the tables then take 256 MB


class Source(NamedTuple):
    """The predictive distribution of one table's rows, with the signatures of a `Predictor`."""

    data: Data
    draws: GraphDraws
    rows: Rows
    seed: int
    tables: Callable[[Rows, np.ndarray, np.random.Generator, np.random.Generator], np.ndarray]
    log_densities: Callable[[Rows, np.ndarray, np.random.Generator], np.ndarray]


def _cell_densities(source: Source, rows: Rows, chosen: np.ndarray) -> np.ndarray:
    """A cell's conditional density is that of its row over that of the row without it."""

    def without(column: int | None) -> np.ndarray:
        values = np.where(np.arange(rows.values.shape[1]) == column, np.nan, rows.values)
        rng = np.random.default_rng(source.seed)
        return source.log_densities(rows._replace(values=values), chosen, rng)

    logs = np.repeat(without(None)[..., None], rows.values.shape[1], axis=2)
    for column in range(logs.shape[2]):
        logs[..., column] -= without(column)
    return logs


def datasets(
    posterior: "xr.Dataset",
    sources: Sequence[Source],
    table: pd.DataFrame | None,
    log_likelihood: bool,
) -> dict[str, "xr.Dataset"]:
    """Gather ArviZ's groups, thinned alike so that each table belongs to the draw of its number."""
    assert table is not None  # without rows there are no sources
    if log_likelihood and sources[0].data.margin.all_latent:
        raise ValueError(
            "A fit of ranks or counts gives no likelihood for single cells, which log_likelihood="
            "True means beside posterior_predictive=True. Ask for the replicates alone."
        )
    chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
    kept = evenly(length, max(1, min(_MOST_TABLES, _MOST_CELLS // table.size) // chains))
    parts: dict[str, list[np.ndarray]] = {"log_likelihood": []} if log_likelihood else {}
    parts["posterior_predictive"] = []
    for number, source in enumerate(sources):
        numbers = source.draws.by_chain(np.arange(len(source.draws)))
        chosen = numbers[:, evenly(numbers.shape[1], length)[kept]].ravel()
        rows = source.rows.at(source.data.study.counted)
        # The densities start the first generator afresh, and so draw the same means.
        rng = np.random.default_rng(source.seed)
        noise = np.random.default_rng([source.seed, number + 1])
        parts["posterior_predictive"].append(source.tables(rows, chosen, rng, noise))
        if log_likelihood:
            parts["log_likelihood"].append(_cell_densities(source, rows, chosen))
    counted = np.flatnonzero(np.concatenate([x.data.study.counted for x in sources]))
    groups = export.datasets(posterior.isel(draw=kept).assign_coords(draw=range(len(kept))), table)
    observed = groups.pop("observed_data").isel(row=counted)
    cells = {"observed_data": observed}
    for name, arrays in parts.items():
        values = np.concatenate(arrays, axis=1) if arrays[1:] else arrays[0]
        values = values.reshape(chains, len(kept), *values.shape[1:])
        labelled = export.variable(values, row=counted, node=observed["node"].to_numpy())
        cells[name] = labelled.to_dataset(name="rows")
    seen = observed["rows"].notnull().to_numpy()
    return groups | {name: x if seen.all() else _only(x, seen) for name, x in cells.items()}


def _only(dataset: "xr.Dataset", seen: np.ndarray) -> "xr.Dataset":
    """List the observed cells along one dimension, since ArviZ would take a gap for a value."""
    import xarray as xr

    row, node = (xr.DataArray(x, dims="cell") for x in np.nonzero(seen))
    return dataset.isel(row=row, node=node).assign_coords(cell=np.arange(len(row)))
