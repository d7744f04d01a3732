"""The saved file: netCDF groups for ArviZ, and one more that holds the runs exactly."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ggmsel.errors import DataError
from ggmsel.storage import disk, hdf5, seal

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 4
_GROUP = "ggmsel"

PathLike = str | os.PathLike[str]


def digest(header: str, arrays: Mapping[str, np.ndarray]) -> str:
    state = hashlib.sha256(header.encode())
    for name, array in sorted(arrays.items()):
        state.update(f"{name} {array.dtype.name} {array.shape}".encode())
        state.update(np.ascontiguousarray(array).data if array.size else b"")
    return state.hexdigest()


def resolve(path: PathLike) -> Path:
    """The path with a leading ``~`` expanded."""
    return Path(os.path.expanduser(path))


def check_writable(path: PathLike) -> None:
    """Raise now what writing a checkpoint would raise later, and change no file."""
    path = resolve(path)
    if not path.parent.is_dir():
        raise DataError(f"Cannot save the checkpoint {path}: its folder does not exist.")
    with disk.replacing(path, trial=True) as file:
        file.write(bytes(4096))


def write(
    path: PathLike,
    header: Any,
    arrays: Mapping[str, np.ndarray],
    groups: Mapping[str, "xr.Dataset"],
) -> None:
    """Replace the file at ``path`` in one step, so that any failure leaves the old one whole."""
    import xarray as xr

    path, text = resolve(path), json.dumps(header)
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
    with disk.replacing(path) as file:
        with disk.signals_deferred():
            tree.to_netcdf(file, engine="h5netcdf", encoding=encoding)
        seal.append(file)


def read(path: PathLike) -> tuple[Any, dict[str, np.ndarray]]:
    """The header and arrays that `write` was given, with the file's ``format_version``.

    Raises:
        DataError: The file is missing, damaged or too new.
        OSError: It is locked or cannot be read, which says nothing about its contents.
    """
    path = resolve(path)
    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    damaged = f"{path} is damaged or was not saved by ggmsel. Restore it from a copy, or fit again."
    with disk.reading(path) as file:
        # Files of format 1 have no seal, nor have those that another program has rewritten.
        state = seal.inspect(file)
        if state == "broken" or (state == "absent" and not hdf5.is_safe_to_read(file, _GROUP)):
            raise DataError(damaged)
        try:
            attributes, arrays = hdf5.read_group(file, _GROUP)
            version = int(np.asarray(attributes["format_version"]).item())
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # HDF5 reports damage through many kinds of exception
            raise DataError(damaged) from error
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this ggmsel reads up to "
            f"{FORMAT_VERSION}. Upgrade ggmsel to open it."
        )
    text, expected = (_text(attributes.get(name)) for name in ("header", "sha256"))
    if digest(text, arrays) != expected:
        raise DataError(damaged)
    return json.loads(text) | {"format_version": version}, arrays


def _text(attribute: Any) -> str:
    """netCDF has two kinds of text, and a program that copies a file may change the kind."""
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
