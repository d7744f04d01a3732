"""Turn the tables that other libraries hold in memory into a data frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ggmsel.errors import DataError
from ggmsel.tables.layout.frame import default_names
from ggmsel.tables.limits import check_cell_count


def from_memory(source: Any) -> pd.DataFrame:
    """A data frame with the source's names, if it has any."""
    if isinstance(source, pd.DataFrame):
        return source.copy(deep=False)
    if hasattr(source, "collect_schema") and hasattr(source, "lazy"):  # polars, eager or lazy
        return _from_polars(source.lazy().collect())
    if sparse.issparse(source):
        check_cell_count(source.shape[0], source.shape[-1])
        source = source.toarray()
    try:
        if isinstance(source, Mapping):
            return pd.DataFrame(dict(source))
        if hasattr(source, "columns") and hasattr(source, "to_pandas"):
            return source.to_pandas()
        array = np.asanyarray(source)
    except ValueError:
        raise DataError(
            "The rows or columns differ in length. Fill the gaps with NaN to make a table."
        ) from None
    if array.dtype.names and array.ndim == 1:
        return pd.DataFrame(array)
    if array.ndim != 2:
        raise DataError(
            f"Expected a table of rows and columns, but got {type(source).__name__} with shape "
            f"{array.shape}. Pass a 2-D array, a DataFrame or a path."
        )
    if array.dtype.kind == "V" or array.dtype == np.float16:  # JAX's bfloat16 has kind "V"
        array = array.astype(np.float64)
    indexes = getattr(source, "indexes", {})  # the coordinates of an xarray
    rows, columns = (indexes.get(name) for name in source.dims) if indexes else (None, None)
    return pd.DataFrame(array, rows, default_names(array.shape[1]) if columns is None else columns)


def _from_polars(source: Any) -> pd.DataFrame:
    try:
        return source.to_pandas()
    except ImportError:  # it needs pyarrow
        return pd.DataFrame(source.to_dict(as_series=False))
