"""The exceptions and warnings that ggmsel raises."""

import inspect
import warnings
from numbers import Integral
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent


class DataError(ValueError):
    """The input cannot be used. The message names the column or row and the remedy."""


class CheckpointError(DataError):
    """The file given as a checkpoint is damaged or belongs to another run."""


class DataWarning(UserWarning):
    """The input was used, but something about it deserves a look."""


class ConvergenceWarning(UserWarning):
    """The chains do not agree well enough to trust the result."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Give a warning that points at the caller's own code."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Check an argument that must be a whole number, and return it as an int."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
