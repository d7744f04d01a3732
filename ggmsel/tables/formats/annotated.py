"""AnnData objects and h5ad files, of which only the wanted columns are ever made dense."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from ggmsel.errors import DataError
from ggmsel.tables.layout.names import safe_name
from ggmsel.tables.limits import check_cell_count, check_variable_count
from ggmsel.tables.messages import LAYER, listing
from ggmsel.tables.options import Options, as_list

_BLOCK_CELLS = 2**24


def is_anndata(source: object) -> bool:
    return all(hasattr(type(source), name) for name in ("obs_names", "var_names", "layers"))


def is_h5ad(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return "obs" in file and "var" in file
    except OSError:
        return False


def from_anndata(source: Any, options: Options) -> pd.DataFrame:
    _check_layer(options.layer, [x for x in source.layers if x], source.X is not None)
    matrix = source.X if options.layer is None else source.layers[options.layer]
    return _as_frame(matrix, source.obs, source.var_names, options)


def read_h5ad(path: Path, options: Options) -> pd.DataFrame:
    try:
        from anndata import io
    except ImportError:
        raise DataError("Reading h5ad files needs anndata: pip install 'ggmsel[anndata]'") from None
    try:
        with h5py.File(path, "r") as file:
            _check_layer(options.layer, list(file.get("layers", ())), "X" in file)
            stored = file["X" if options.layer is None else f"layers/{options.layer}"]
            matrix = io.sparse_dataset(stored) if isinstance(stored, h5py.Group) else stored
            rows, columns = io.read_elem(file["obs"]), io.read_elem(file["var"])
            return _as_frame(matrix, rows, columns.index, options)
    except DataError:
        raise
    except Exception as error:  # the reader has no one class for a damaged or very old file
        raise DataError(f"This h5ad file cannot be read ({error}). Save it again.") from error


def _check_layer(wanted: str | None, layers: list[str], has_main: bool) -> None:
    if not (has_main if wanted is None else wanted in layers):
        what = "main matrix" if wanted is None else f"layer {wanted!r}"
        raise DataError(f"There is no {what}. The layers for {LAYER} are [{listing(layers)}].")


def _as_frame(matrix: Any, rows: pd.DataFrame, names: pd.Index, options: Options) -> pd.DataFrame:
    """The chosen variables, and those annotations of the rows that some option names."""
    if options.transpose:
        raise DataError("AnnData always has its observations in rows, so it is not transposed.")
    chosen = {safe_name(str(x)) for x in as_list(options.columns)}
    kept = np.array([options.columns is None or safe_name(str(x)) in chosen for x in names], bool)
    if options.columns is None and options.to_fit:
        check_variable_count(len(names) - len(as_list(options.exclude)))
    check_cell_count(len(rows), int(kept.sum()))
    places, step = np.flatnonzero(kept), max(1, _BLOCK_CELLS // max(len(names), 1))
    values = np.empty((len(rows), len(places)))
    if len(places) and getattr(matrix, "format", None) == "csc":
        values[:] = matrix[:, places].toarray()
    else:
        for start in range(0, len(rows), step):
            block = matrix[start : start + step][:, places]
            values[start : start + step] = block.toarray() if sparse.issparse(block) else block
    selections = options.columns, options.exclude, options.complete, options.distinct
    named = {*options.labels, *options.roles, *(str(x) for y in selections for x in as_list(y))}
    annotations = rows[[x for x in rows.columns if str(x) in named and x not in names[places]]]
    frame = pd.DataFrame(values, rows.index, names[places], copy=False)
    return frame.assign(**{str(name): x.array for name, x in annotations.items()})
