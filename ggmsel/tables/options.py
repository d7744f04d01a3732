"""What the user has said about how to read a table."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

Selection = Iterable[Hashable] | Hashable | None
# Takes the numbers of rows and of variables, and raises if a fit would not have room for them.
SizeGuard = Callable[[int, int], None]


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`."""

    columns: Selection = None
    exclude: Selection = None
    transpose: bool = False
    sheet: str | None = None
    header_line: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Selection = None
    levels: Iterable[Any] | None = None
    complete: Selection = None
    distinct: Selection = None
    wide: Selection = None
    layer: str | None = None
    roles: tuple[str, ...] = ()  # other columns that are no variables, which AnnData keeps apart
    labels: tuple[str, ...] = ()  # the columns that keep their text, even if it looks like numbers
    to_fit: bool = False  # stop reading a file once it has too many variables for a graph


def as_list(selection: Any) -> list[Any]:
    """Nothing, one item or several, as a list."""
    if selection is None:
        return []
    if isinstance(selection, Iterable) and not isinstance(selection, str):
        return list(selection)
    return [selection]
