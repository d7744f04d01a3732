"""Arrays under dotted names."""

from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]


def nested(prefix: str, arrays: Any) -> Arrays:
    return {f"{prefix}.{name}": np.asarray(x) for name, x in arrays.items() if x is not None}


def under(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}."
    return {name.removeprefix(start): x for name, x in arrays.items() if name.startswith(start)}
