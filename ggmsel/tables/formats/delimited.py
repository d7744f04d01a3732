"""Decode a text file and split it into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from ggmsel.errors import DataError, warn
from ggmsel.tables.layout.cells import TEXT, is_word
from ggmsel.tables.layout.grid import Grid, build_grid
from ggmsel.tables.limits import within_variable_count
from ggmsel.tables.messages import ENCODING
from ggmsel.tables.options import Options

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_LINES = 100
_SAMPLE_CHARACTERS = 2_000_000
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "spaces"}
_GEO_MARKER = re.compile(r'"?!\w+_table_(begin|end)\b')


def read_delimited(content: bytes, options: Options) -> Grid:
    """Split text on the separator that it uses: tab, semicolon, bar, comma or spaces."""
    encoding = _encoding(content, options.encoding)
    stream = io.TextIOWrapper(io.BytesIO(content), encoding)
    lines = _text_lines(stream)
    is_geo = b"_table_begin" in content and re.search(rb'[\r\n]"?!\w+_table_begin', content)
    if is_geo:
        lines = _between_markers(lines)
    sample = _sample(lines)
    if sample:
        # numpy.savetxt writes its header as a comment.
        sample[0] = re.sub(r"^\ufeff|^# (?!of )", "", sample[0])
    if sample and (declared := re.fullmatch(r'"?sep=([^"])"?\n', sample[0], re.IGNORECASE)):
        separator, sample[0] = declared[1], "\n"
    else:
        separator = _separator([line for line in sample if line.strip()])
    facts = {
        "format": "GEO text" if is_geo else "text",
        "encoding": encoding,
        "separator": _SEPARATORS.get(separator, repr(separator)),
    }
    rows = within_variable_count(_rows(chain(sample, lines), separator), options)
    return build_grid(rows, TEXT, separator, facts)


def _text_lines(stream: Iterable[str]) -> Iterator[str]:
    """The lines, with Markdown's code fences blank."""
    for number, line in enumerate(stream, start=1):
        if "\0" in line:
            raise DataError(
                f"Line {number} holds a NUL character, so this is not a text table, or it is "
                "damaged. Save it again as CSV, TSV, xlsx or Parquet."
            )
        yield "\n" if line.startswith("```") else line


def _between_markers(lines: Iterable[str]) -> Iterator[str]:
    """Blank the descriptions around the table in a file from the Gene Expression Omnibus."""
    inside, tables = False, 0
    for line in lines:
        if marker := _GEO_MARKER.match(line):
            inside = marker[1] == "begin"
            tables += inside
        if tables > 1:
            raise DataError("This GEO file holds several tables. Use the series matrix file.")
        yield line if inside and not marker else "\n"


def _sample(lines: Iterator[str]) -> list[str]:
    """Take enough lines to show the separator."""
    sample, filled, size = [], 0, 0
    for line in lines:
        sample.append(line)
        filled, size = filled + bool(line.strip()), size + len(line)
        if filled == _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and filled >= 4):
            break
    return sample


def _encoding(content: bytes, chosen: str | None) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:200]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if marked is None and high_bytes.count(0) > 0.8 * len(high_bytes):
            marked = name
    encoding = chosen or marked or "utf-8"
    try:
        content.decode(encoding)
    except LookupError:
        raise DataError(f"{encoding!r} is not a known encoding. Correct {ENCODING}.") from None
    except UnicodeDecodeError as error:
        if b"\0" in content and not (chosen or marked):
            raise DataError(
                "This is not a text table. Save it as CSV, TSV, xlsx or Parquet."
            ) from None
        line = content.count(b"\n", 0, error.start) + 1
        problem = f"Line {line} is not {encoding} text"
        if chosen or marked or "\ufffd" in content.decode("cp1252", errors="replace"):
            raise DataError(f"{problem}. Name the file's encoding with {ENCODING}.") from None
        warn(f"{problem}, so the file was read as Windows-1252. If names look odd, use {ENCODING}.")
        return "cp1252"
    return encoding


def _split(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(sample: list[str]) -> str:
    """Choose the separator that splits most lines into the same number of cells."""
    best, best_count = " ", 0
    for separator in "\t;|,":
        try:
            widths = [len(row) for row in _split(sample, separator)]
        except csv.Error:
            continue
        body = widths[len(widths) // 2 :]
        if body and 2 * sum(width > 1 for width in body) >= len(body):
            count = max(Counter(width for width in widths if width > 1).values())
            if count > best_count:
                best, best_count = separator, count
    return " " if best == "," and _has_spaced_numbers(sample, best_count) else best


def _has_spaced_numbers(sample: list[str], needed: int) -> bool:
    """Whether spaces split as many lines evenly, and into numbers, so that commas are decimal."""
    try:
        rows = list(_split(sample, " "))
    except csv.Error:
        return False
    width, count = Counter(map(len, rows)).most_common(1)[0]
    cells = [cell for row in rows[len(rows) // 2 :] for cell in row[:20]]
    numbers = sum(not is_word(cell) and cell == cell.strip(",") for cell in cells)
    return width > 1 and count >= needed and numbers > 0.6 * len(cells)


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    # The extra line ends up inside a cell only if a quotation mark is never closed.
    reader = _split(chain(lines, ["\n", "\0"]), separator)
    line = 1
    try:
        for row in reader:
            if row == ["\0"]:
                return
            if row and row[-1].endswith("\0"):
                raise csv.Error("a quotation mark is never closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} cannot be split into cells: {error}. Check its quotation marks."
        ) from None
