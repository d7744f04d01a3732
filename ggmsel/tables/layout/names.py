"""The names of the variables: where a turned table keeps them, and what they may contain."""

import re
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ggmsel.errors import warn
from ggmsel.tables.checks.identifiers import named_like_identifier
from ggmsel.tables.layout.cells import is_word
from ggmsel.tables.layout.frame import default_names
from ggmsel.tables.limits import MIN_ROWS
from ggmsel.tables.messages import filled_in, listing

_UNSAFE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ANNOTATION = re.compile(
    r"((gene|transcript|effective|exon)[ _.]?)?(chr(om(osome)?)?|start|end|stop|strand|length|width"
    r"|pos(ition)?|entrez([ _.]?(gene)?[ _.]?id)?|gc([ _.]?content)?|m/?z|rt|retention[ _.]time"
    r"|mol(ecular|\.)?[ _]?weight|taxonomy|confidence)",
    re.IGNORECASE,
)
_SAMPLE = 200
_OUTER_ROWS = 30


def safe_name(name: str) -> str:
    r"""Spell out the characters that XML or netCDF cannot hold: NUL becomes the text `\x00`."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], name)


def with_safe_names(frame: pd.DataFrame) -> pd.DataFrame:
    """Apply `safe_name` to the column names and row labels, with a notice if any changes."""

    def safe(label: Hashable) -> Hashable:
        return safe_name(label) if isinstance(label, str) else label

    for axis, labels in enumerate(frame.axes):
        if labels.dtype.kind == "O" and (unsafe := [x for x in labels if _is_unsafe(x)]):
            warn(f"Control characters in {listing(unsafe, 3)} were spelled out, as shown here.")
            frame = frame.set_axis(pd.Index(map(safe, labels), name=labels.name), axis=axis)
    return frame


def _is_unsafe(label: Hashable) -> bool:
    return isinstance(label, str) and bool(_UNSAFE.search(label))


def label_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Make the first column the row labels."""
    return frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0]))


def swap_axes(frame: pd.DataFrame) -> pd.DataFrame:
    """Swap rows and columns, taking the variables' names from the labels or the first column."""
    if frame.shape[1] and frame.index.equals(pd.RangeIndex(len(frame))):
        first = frame.iloc[:, 0]
        is_text = 2 * sum(is_word(str(cell)) for cell in first) > len(first)
        if is_text or named_like_identifier(str(first.name)) or _numbers_are_names(frame):
            frame = label_rows(frame)
        else:
            frame = frame.set_axis(default_names(len(frame)))
    frame = frame.T.rename_axis(index=None, columns=None)
    if list(frame.index) == default_names(len(frame)):
        return frame.reset_index(drop=True)
    return frame


def find_annotations(frame: pd.DataFrame) -> list[str]:
    """The rows of a transposed table that describe the variables and observe nothing.

    They hold text where most rows hold numbers, or are named like a gene's position or length.
    """
    if frame.index.dtype.kind not in "OU" or not frame.shape[1]:
        return []
    outer = np.unique(np.r_[:_OUTER_ROWS, -_OUTER_ROWS:0] % max(len(frame), 1))[: len(frame)]
    sample = frame.iloc[outer, :_SAMPLE]
    texts = sample.select_dtypes(exclude=["number", "bool"]).to_numpy(object)
    words = np.array([sum(is_word(str(cell)) for cell in row) for row in texts])
    named = np.array([bool(_ANNOTATION.fullmatch(str(label))) for label in sample.index], bool)
    found = named | (2 * words > sample.shape[1])
    return list(map(str, sample.index[found])) if found.sum() <= len(frame) - MIN_ROWS else []


def describe_annotations(labels: list[str]) -> str:
    """Say what `find_annotations` found, and the remedy."""
    return (
        f"The variables seem to be annotated by {listing(labels)}, which would be fitted as "
        f"observations. When you transpose the table, add {filled_in('exclude', labels)}."
    )


def _numbers_are_names(frame: pd.DataFrame) -> bool:
    """Judge a first column of numbers by how unlike the others it is. Warn if in doubt."""
    sample = frame.iloc[:_SAMPLE, :_SAMPLE].apply(pd.to_numeric, errors="coerce")
    if min(sample.shape) < 3 or any(dtype.kind == "c" for dtype in sample.dtypes):
        return False
    values = sample.to_numpy(np.float64, na_value=np.nan)
    first, rest = values[:, 0], values[:, 1:]
    if not np.isfinite(first).all() or len(set(first)) < 0.8 * len(first):
        return False
    unnamed = list(frame.columns[:2]) in (default_names(2), [0, 1])
    own, *others = (re.sub(r"\d+", "0", str(name)) for name in sample.columns)
    if own in others and not unnamed:  # S1 beside S2 is one more observation
        return False
    odd_heading = not unnamed and max(Counter(others).values()) > 1

    whole = bool((first == np.round(first)).all())
    fractions_beside = (rest % 1 > 0).sum() > 0.7 * np.isfinite(rest).sum()
    counting = len(first) >= 5 and bool((np.diff(first) == 1).all())
    if whole and (counting or (fractions_beside and (len(first) >= 5 or not unnamed))):
        return True
    outside = (first < np.fmin.reduce(rest, axis=1)) | (first > np.fmax.reduce(rest, axis=1))
    apart = rest.shape[1] >= 8 and outside.mean() > 0.6
    rising = len(first) >= 8 and bool((np.diff(first) > 0).all())
    rising = rising and not (np.diff(rest, axis=0) > 0).mean() > 0.7
    if odd_heading and (rising or (apart and whole)):
        return True
    place = f"The first column ({listing(frame.iloc[:, 0], 3)})"
    if not unnamed and (rising or (apart and (whole or odd_heading))):
        warn(f"{place} gave the variables' names. If it is data, put a column of names before it.")
        return True
    if whole and (odd_heading or apart or rising):
        warn(f"{place} was read as an observation. If it names the variables, head it 'id'.")
    return False
