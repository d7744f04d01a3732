"""Read a column of dates and times of day with one format for all its cells."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from ggmsel.errors import DataError

MONTHS = "january february march april may june july august september october november december"
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_STAMP = re.compile(
    r"(?P<date>.*?)(?:(?:^|[ T,]+)(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?"
    r" ?(?P<zone>[A-Z]{1,5})? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?)?",
    re.DOTALL,
)
_ZONES = {  # hours ahead of UTC
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "BST": 1,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_FORMATS = [
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%y %m %d", "%d %m %y", "%m %d %y", "%Y%m%d"),
    *("%Y %b %d", "%d %b %Y", "%b %d %Y", "%y %b %d", "%d %b %y", "%b %d %y"),
    *("%Y %m", "%m %Y", "%Y %b", "%b %Y", "%b %y"),
]
_FILLERS = {"st", "nd", "rd", "th", "of", "at", *"年月日"}
_EPOCH, _DAY = pd.Timestamp(0, tz="UTC"), pd.Timedelta(days=1)
_ADVICE = "Write dates as 2024-03-31 or 2024-03-31 14:30."


def place_among(word: str, names: str) -> int | None:
    """Which of `MONTHS` or `WEEKDAYS` a word names, in full or by three letters or more."""
    word = word.lower().rstrip(".")
    places = (place for place, name in enumerate(names.split()) if name.startswith(word))
    return next(places, None) if len(word) > 2 else None


def in_days(dates: pd.Series) -> np.ndarray:
    """Days since 1970, in UTC."""
    return ((pd.to_datetime(dates, utc=True) - _EPOCH) / _DAY).to_numpy(float)


def holds_clock_times(column: pd.Series) -> bool:
    """Whether a column holds times of day without dates."""
    matches = [_STAMP.fullmatch(str(cell).strip()) for cell in column.dropna().iloc[:100]]
    return bool(matches) and all(x and x["hour"] and not x["date"] for x in matches)


def read_dates(column: pd.Series) -> np.ndarray:
    """Days since 1970, or since midnight for times of day alone."""
    codes, cells = pd.factorize(column.map(str).str.strip())
    texts = pd.Series(cells)
    if texts.str.match(r"\d{4}(?:\D|\d{4})").all():
        dates = pd.to_datetime(texts, errors="coerce", utc=True, format="ISO8601")
        if dates.notna().all():
            return in_days(dates)[codes]
    parts = texts.str.extract(f"^(?:{_STAMP.pattern})$", flags=re.DOTALL).astype(object)
    clock = _time_of_day(parts, column.name)
    if (parts["date"] == "").all() and parts["hour"].notna().all():
        return (clock / _DAY).to_numpy(float)[codes]
    days, written = pd.factorize(parts["date"])
    words = pd.Series([_date_words(text) for text in written])
    tries = {form: pd.to_datetime(words, errors="coerce", format=form) for form in _FORMATS}
    readings = {
        form: in_days(pd.Series(dates.to_numpy()[days]) + clock)[codes]
        for form, dates in tries.items()
        if dates.notna().all()
    }
    if not readings:
        best = max(tries.values(), key=pd.Series.count)
        example = texts.iloc[int(best.isna().to_numpy()[days].argmax())][:80]
        raise DataError(
            f"Column {column.name!r} must hold numbers or dates in one format, but has "
            f"{example!r}. {_ADVICE} Number any other occasions 1, 2, 3."
        )
    first, *others = _settle_year(readings)
    for other in others:
        if (unlike := readings[first] != readings[other]).any():
            doubt = "the day or the month first"
            if _year_leads(first) != _year_leads(other):
                doubt = "the year first or last"
            example = str(column.iloc[int(unlike.argmax())])
            raise DataError(f"In column {column.name!r}, {example!r} may have {doubt}. {_ADVICE}")
    return readings[first]


def read_compact_dates(numbers: np.ndarray, always: bool) -> np.ndarray:
    """Whole numbers such as 20240131 or 202412 as days since 1970, and any others as they are.

    Within one month (or year), such numbers are evenly spaced already. They are then converted
    only if ``always``.
    """
    distinct, codes = np.unique(numbers, return_inverse=True)
    digits = len(f"{distinct[0]:.0f}")
    years = distinct // 10.0 ** (digits - 4)
    if (distinct % 1).any() or years[0] < 1800 or years[-1] > 2100:
        return numbers
    if not always and distinct[0] // 100 == distinct[-1] // 100:
        return numbers
    texts = pd.Series([f"{number:.0f}" for number in distinct])
    forms = {6: ["%Y%m", "%G%V%u"], 8: ["%Y%m%d"], 12: ["%Y%m%d%H%M"], 14: ["%Y%m%d%H%M%S"]}
    for form in forms.get(digits, []):
        with suppress(ValueError):  # a week is read as its Monday
            return in_days(pd.to_datetime(texts + "1" * ("%u" in form), format=form))[codes]
    return numbers


def _date_words(text: str) -> str:
    """The numbers of a date and the name of its month, separated by spaces."""
    words = []
    for word in re.findall(r"\d+|[^\W\d_]+", text):
        if (month := place_among(word, MONTHS)) is not None:
            words.append(MONTHS.split()[month][:3])
        elif word.lower() not in _FILLERS and place_among(word, WEEKDAYS) is None:
            words.append(word)
    return " ".join(words)


def _time_of_day(parts: pd.DataFrame, name: object) -> pd.Series:
    """The time since midnight UTC of each cell, or zero if it has none."""

    def seconds(hour: str, minute: str, second: str, half: str, zone: str, offset: str) -> float:
        hours = int(hour or 0) % 12 + 12 * (half in "Pp") if half else int(hour or 0)
        minutes = int(minute or 0) + 60 * (hours - (0 if offset else _ZONES.get(zone, 0)))
        if offset:
            minutes -= int(offset[:3]) * 60 + int(offset[0] + (offset[3:].lstrip(":") or "0"))
        return 60 * minutes + float(second.replace(",", ".") or 0)

    parts = parts.where(parts.notna(), "")
    zones = set(parts["zone"][parts["offset"] == ""]) - {""}
    if len(zones) > 1 and (unknown := zones - set(_ZONES)):
        raise DataError(
            f"Column {name!r} mixes time zones, of which {min(unknown)!r} is not known. "
            "Write each as its offset, such as +01:00."
        )
    totals = [seconds(*cells) for cells in parts.drop(columns="date").to_numpy()]
    return pd.Series(pd.to_timedelta(np.round(np.array(totals) * 1e6).astype(np.int64), "us"))


def _year_leads(form: str) -> bool:
    return form.lower().startswith("%y")


def _settle_year(readings: dict[str, np.ndarray]) -> list[str]:
    """The formats that remain once the column has shown which end a two-digit year is at.

    Swapping the day and the year scatters a series over decades. The right reading is the only
    one under which the rows run forward, or the only one that fills most days of its span.
    """
    back = {form: np.sum(np.diff(days) < 0) for form, days in readings.items()}
    steps = np.count_nonzero(np.diff(next(iter(readings.values()))))
    forward = [form for form in readings if back[form] == min(back.values()) <= steps / 4]
    spans = {form: np.ptp(days) + 1 for form, days in readings.items()}
    dense = [x for x, days in readings.items() if len(np.unique(days // 1)) >= 2 / 3 * spans[x]]
    for favoured in forward, dense if max(spans.values()) > 10 * 365 else []:
        if len(ends := set(map(_year_leads, favoured))) == 1:
            return [form for form in readings if _year_leads(form) in ends]
    return list(readings)
