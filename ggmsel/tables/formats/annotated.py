"""AnnData objects and h5ad files, of which only the wanted columns are ever made dense."""

import difflib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from ggmsel.errors import DataError, warn
from ggmsel.tables.layout.names import safe_name
from ggmsel.tables.limits import check_cell_count, check_variable_count
from ggmsel.tables.messages import COLUMNS, COUNTS, DEPTH, LAYER, filled_in, listing, name_columns
from ggmsel.tables.options import Options, as_list

_BLOCK_CELLS = 2**24
_SAMPLED_ROWS = 50
_TOTALS = re.compile(r"total_counts|n_?(counts?|umis?)(_rna)?|lib(rary)?_?size", re.IGNORECASE)
RAW = "raw_counts"  # the key of the fields of `RawCounts` among a frame's `attrs`


class RawCounts(NamedTuple):
    """Where AnnData keeps the counts from which the matrix that was read seems to be derived."""

    layer: str
    depth: str | None  # the annotation that holds the cells' totals

    def __str__(self) -> str:
        depth = f", with {name_columns([self.depth])} in {DEPTH}" if self.depth else ""
        return (
            f"The matrix seems normalised, and the layer {self.layer!r} holds raw counts. Read "
            f"those with {filled_in('layer', self.layer)}, and use {COUNTS}{depth}."
        )


@contextmanager
def naming_raw_layer(frame: pd.DataFrame, counts: bool) -> Iterator[None]:
    """Name any layer of raw counts in a refusal of counts, and otherwise warn of it."""
    try:
        yield
    except DataError as error:
        if counts and RAW in frame.attrs:
            raise DataError(f"{error} {RawCounts(*frame.attrs[RAW])}") from None
        raise
    if RAW in frame.attrs:
        warn(
            "Normalised counts keep the cells' depths in their zeros, which adds false edges. "
            f"{RawCounts(*frame.attrs[RAW])}"
        )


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
    layers = {name: source.layers[name] for name in source.layers if name}
    return _as_frame(matrix, layers, source.obs, pd.Index(source.var_names), options)


def read_h5ad(path: Path, options: Options) -> pd.DataFrame:
    try:
        from anndata import io
    except ImportError:
        raise DataError("Reading h5ad files needs anndata: pip install 'ggmsel[anndata]'") from None

    def opened(stored: Any) -> Any:
        return io.sparse_dataset(stored) if isinstance(stored, h5py.Group) else stored

    try:
        with h5py.File(path, "r") as file:
            _check_layer(options.layer, list(file.get("layers", ())), "X" in file)
            layers = {name: opened(x) for name, x in file.get("layers", {}).items()}
            matrix = opened(file["X"]) if options.layer is None else layers[options.layer]
            rows, columns = io.read_elem(file["obs"]), io.read_elem(file["var"])
            return _as_frame(matrix, layers, rows, columns.index, options)
    except DataError:
        raise
    except Exception as error:  # the reader has no one class for a damaged or very old file
        raise DataError(f"This h5ad file cannot be read ({error}). Save it again.") from error


def _check_layer(wanted: str | None, layers: list[str], has_main: bool) -> None:
    if not (has_main if wanted is None else wanted in layers):
        what = "main matrix" if wanted is None else f"layer {wanted!r}"
        raise DataError(f"There is no {what}. The layers for {LAYER} are [{listing(layers)}].")


def _dense(block: Any) -> np.ndarray:
    """A slice of a matrix, which may be lazy (as dask's are) and sparse, as a NumPy array."""
    block = block.compute() if hasattr(block, "compute") else block
    return np.asarray(block.toarray() if sparse.issparse(block) else block)


def _columns(matrix: Any, places: np.ndarray, rows: int) -> np.ndarray:
    """The first ``rows`` rows of some columns."""
    values, step = np.empty((rows, len(places))), max(1, _BLOCK_CELLS // max(matrix.shape[1], 1))
    if len(places) and getattr(matrix, "format", None) == "csc":
        values[:] = _dense(matrix[:, places][:rows])
    elif len(places):
        for start in range(0, rows, step):
            stop = min(start + step, rows)
            values[start:stop] = _dense(matrix[start:stop][:, places])
    return values


def _raw_layer(values: np.ndarray, layers: Mapping[str, Any], places: np.ndarray) -> str | None:
    """A layer of whole numbers with zeros, in whose place the values are fractions."""
    values = values[:_SAMPLED_ROWS]
    if not (np.nan_to_num(values, posinf=0, neginf=0) % 1).any():
        return None
    for name in sorted(layers, key=lambda name: not re.search("count|raw|umi", name.lower())):
        counts = _columns(layers[name], places, len(values))
        if (
            np.all((counts >= 0) & (counts == np.round(counts)))
            and counts.max() > 1
            and not counts.all()
        ):
            return name
    return None


def _refuse_unknown(wanted: set[str], known: list[str]) -> None:
    """Say so here, because the frame that is made will hold only the names that matched."""
    if unknown := sorted(wanted - set(known)):
        close = [x for x in known if x.lower() == unknown[0].lower()]
        close = close or difflib.get_close_matches(unknown[0], known, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has {listing(known)}."
        raise DataError(f"The table has no {name_columns(unknown)}, named in {COLUMNS}. {hint}")


def _as_frame(
    matrix: Any, layers: Mapping[str, Any], rows: Any, names: pd.Index, options: Options
) -> pd.DataFrame:
    """The chosen variables, and those annotations of the rows that some option names."""
    if options.transpose:
        raise DataError("AnnData always has its observations in rows, so it is not transposed.")
    chosen = {safe_name(str(x)) for x in as_list(options.columns)}
    _refuse_unknown(chosen, [safe_name(str(x)) for x in (*names, *rows.columns)])
    kept = np.array([options.columns is None or safe_name(str(x)) in chosen for x in names], bool)
    if options.columns is None and options.to_fit:
        check_variable_count(len(names) - len(as_list(options.exclude)))
    rows = rows.to_memory() if hasattr(rows, "to_memory") else rows  # as `read_lazy` leaves them
    check_cell_count(len(rows), int(kept.sum()))
    places = np.flatnonzero(kept)
    values = _columns(matrix, places, len(rows))
    selections = options.columns, options.exclude, options.complete, options.distinct
    named = {*options.labels, *options.roles, *(str(x) for y in selections for x in as_list(y))}
    annotations = rows[[x for x in rows.columns if str(x) in named and x not in names[places]]]
    frame = pd.DataFrame(values, rows.index, names[places], copy=False)
    frame = frame.assign(**{str(name): x.array for name, x in annotations.items()})
    if layer := _raw_layer(values, layers, places):
        totals = (str(x) for x in rows.columns if _TOTALS.fullmatch(str(x)))
        frame.attrs[RAW] = [layer, next(totals, None)]  # plain values, which any file can hold
    return frame
