"""The saved file: netCDF groups for ArviZ, and one more that holds the runs exactly."""

import hashlib
import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ggmsel.errors import DataError

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
_GROUP = "ggmsel"

PathLike = str | os.PathLike[str]


def digest(header: str, arrays: Mapping[str, np.ndarray]) -> str:
    state = hashlib.sha256(header.encode())
    for name, array in sorted(arrays.items()):
        state.update(f"{name} {array.dtype.name} {array.shape}".encode())
        state.update(np.ascontiguousarray(array).data if array.size else b"")
    return state.hexdigest()


def write(
    path: PathLike,
    header: Any,
    arrays: Mapping[str, np.ndarray],
    groups: Mapping[str, "xr.Dataset"],
) -> None:
    """Write beside ``path`` and rename, so that a crash leaves the old file whole."""
    import xarray as xr

    path, text = Path(path), json.dumps(header)
    variables = {
        name: ([f"{name}.{axis}" for axis in range(x.ndim)], x) for name, x in arrays.items()
    }
    attributes = {"format_version": FORMAT_VERSION, "header": text, "sha256": digest(text, arrays)}
    tree = xr.DataTree.from_dict({**groups, _GROUP: xr.Dataset(variables, attrs=attributes)})
    packed = {"zlib": True, "complevel": 1}
    encoding = {
        f"/{name}": {key: packed for key, x in group.data_vars.items() if x.size > 1000}
        for name, group in groups.items()
    }
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: the folder {path.parent} does not exist.")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        tree.to_netcdf(partial, engine="h5netcdf", encoding=encoding)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: PathLike) -> tuple[Any, dict[str, np.ndarray]]:
    """The header and arrays that `write` was given."""
    import xarray as xr

    if not Path(path).is_file():
        raise DataError(f"There is no file {path}.")
    damaged = f"{path} is damaged or was not saved by ggmsel. Restore it from a copy, or fit again."
    try:
        stored = xr.load_dataset(path, group=_GROUP, engine="h5netcdf", mask_and_scale=False)
        version = int(stored.attrs["format_version"])
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise DataError(damaged) from error
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this ggmsel reads up to "
            f"{FORMAT_VERSION}. Upgrade ggmsel to open it."
        )
    arrays = {str(name): np.asarray(x) for name, x in stored.variables.items()}
    text = str(stored.attrs.get("header"))
    if digest(text, arrays) != stored.attrs.get("sha256"):
        raise DataError(damaged)
    return json.loads(text), arrays
