"""Guess which columns of a table are its subject, time, groups and covariates.

Each guess comes with a note that says what else the column could be.
"""

import re
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from ggmsel.tables.answers.scales import answers_in, find_scales, is_ordered
from ggmsel.tables.checks.identifiers import (
    holds_dates,
    label_kind,
    named_like_identifier,
    named_like_subject,
)
from ggmsel.tables.counts import is_logarithm
from ggmsel.tables.guesses.cells import finite, names_a_depth
from ggmsel.tables.layout.cells import beyond_limit, holds_numerals, is_number, is_padded
from ggmsel.tables.messages import listing
from ggmsel.tables.study.dates import holds_clock_times

_WITHIN_DAY = "beep|prompt|ping|signal|notification|hour"
_TIME = re.compile(
    rf"((study|obs|survey)[ _.]?)?(date|day|time|timestamp|t|week|month|year|wave|visit|session"
    rf"|occasion|{_WITHIN_DAY})[ _.]?(no|nr|num|number|id|var|point|index)?",
    re.IGNORECASE,
)
_PERSON = re.compile(r"((first|last|full|nick|user)[ _.]?)?name|session|who", re.IGNORECASE)
_GROUP = re.compile(r"group|arm|condition|treatment|class|label|cluster", re.IGNORECASE)
_PLACE = r"(site|batch|cent(er|re)|plate|hospital|clinic|school|region|country)[ _.]?(id|no|code)?"
_COVARIATE = re.compile(rf"age|sex|gender|education|{_PLACE}", re.IGNORECASE)
# A moment is a date or a stamp. An occasion is headed like a time, and is surely no measurement.
# A count is headed so too, but stays a variable unless it tells a subject's rows apart.
_TIMES = "moment", "occasion", "count"
_MAX_GROUPS = 10
_MAX_CATEGORIES = 30
_MIN_GROUP_ROWS = 10
_MAX_REPEATS = 0.03  # the share of rows that may repeat an occasion, as in a diary's export
_MAX_DROPPED = 0.2  # the share of rows that may be left out for lack of a subject or a time


@dataclass
class Guesses:
    """The columns for each flag, and a note on each column that is not simply a variable."""

    subject: list[str] = field(default_factory=list)
    time: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    asked: set[str] = field(default_factory=set)  # the columns whose roles the user gave

    def give(self, role: str, names: list[str], note: str) -> None:
        """Move columns to a role, from whichever they had."""
        for taken in self.subject, self.time, self.groups, self.covariates, self.categorical:
            taken[:] = [name for name in taken if name not in names]
        getattr(self, role).extend(names)
        self.notes |= dict.fromkeys(names, note)


def guess_roles(frame: pd.DataFrame, named: dict[str, list[str]]) -> Guesses:
    """Share out the columns that are no variables, by their values and by their headings.

    ``named`` holds the columns that the user gave each role, which may be none.
    """
    answers = {frame.columns[j] for scale in find_scales(frame) for j in scale.positions}
    kinds = {str(name): _kind(str(name), x, name in answers) for name, x in frame.items()}
    guesses = Guesses(asked={name for names in named.values() for name in names})
    kinds = {name: kind for name, kind in kinds.items() if name not in guesses.asked}

    def of_kind(*wanted: str) -> list[str]:
        return [name for name in kinds if kinds[name] in wanted and name not in guesses.notes]

    subject = named["subject"] if "subject" in named else _subject(frame, kinds)
    guesses.give("subject", subject, "the subject. Sites or batches go in --categorical instead")
    if subject:
        unnamed = [
            x for x in of_kind("variable", "identifier") if _counts(frame[x], frame[subject[0]])
        ]
        kinds |= dict.fromkeys(unnamed, "occasion")
    if "subject" not in named and (
        sites := _sites(frame, subject, of_kind("label"), of_kind(*_TIMES))
    ):
        subject = sites + subject
        guesses.give("subject", subject, "the subject, as each site numbers its own people")
    groups = [x for x in of_kind("label") if _could_be_groups(frame[x])]
    groups = named.get("groups", sorted(groups, key=lambda name: not _GROUP.fullmatch(name))[:1])
    guesses.give("groups", groups, "groups to compare. It could go in --categorical instead")
    times = of_kind(*_TIMES)
    time = _time(frame, subject, times) or _time(frame, subject + groups, times)
    time = named.get("time", time)
    guesses.give("time", time, "the time. If the rows are independent, --exclude it instead")
    note = "left out, as another time" if time else "left out, as a time that repeats or has gaps"
    guesses.give("exclude", of_kind("moment", "occasion"), note + ". It could go in --time")

    for name in of_kind("label", "covariate", "variable", "count"):
        column, is_label = frame[name], kinds[name] == "label"
        if (
            subject
            and column.groupby([frame[x] for x in subject], observed=True).nunique().max() < 2
        ):
            guesses.give("exclude", [name], "left out, as it never changes within a subject")
        elif is_label and column.hasnans:
            note = "left out for its gaps ('NA' is one). It could go in --covariates and --complete"
            guesses.give("exclude", [name], note)
        elif is_label and column.nunique() <= _MAX_CATEGORIES:
            guesses.give(
                "covariates", [name], "categories to adjust for. It could go in --groups instead"
            )
        elif kinds[name] == "covariate":
            guesses.give("covariates", [name], "a slope. If it holds codes, use --categorical")
    guesses.categorical = [
        x for x in guesses.covariates if kinds[x] == "label" and _is_numerals(frame[x])
    ]
    note = "left out, as labels. It could go in --subject or --categorical"
    guesses.give("exclude", of_kind("label", "subject"), note)
    guesses.give("exclude", of_kind("identifier"), "left out, as identifiers or free text")
    guesses.give("exclude", of_kind("constant"), "left out, as it has one value or none")
    categories = named.get("categorical", [])
    guesses.covariates += dict.fromkeys(named.get("covariates", []) + categories)
    guesses.categorical += categories
    guesses.exclude = sorted(guesses.exclude + named.get("exclude", []), key=list(frame).index)
    guesses.notes |= dict.fromkeys((x for x in frame if x in guesses.asked), "as you asked")
    return guesses


def describe(guesses: Guesses) -> list[str]:
    """One sentence for each note, with the columns that share it."""
    return [
        f"{listing(name for name in guesses.notes if guesses.notes[name] == note)}: {note}."
        for note in dict.fromkeys(guesses.notes.values())
    ]


def guess_beside_counts(guesses: Guesses, others: pd.DataFrame, totals: np.ndarray) -> None:
    """Give a role to each numeric column that is not one of a table's counts."""
    for name, column in others.items():
        if names_a_depth(str(name)) and is_logarithm(finite(column), totals):
            note = "left out, as the logarithm of a total. Only its exponential could be the depth"
            guesses.give("exclude", [str(name)], note)
        elif names_a_depth(str(name)):
            note = "left out, as a total. It could go in --depth, in place of learned depths"
            guesses.give("exclude", [str(name)], note)
        elif column.hasnans:
            guesses.give("exclude", [str(name)], "left out, as it holds no counts and has gaps")
        else:
            guesses.give("covariates", [str(name)], "a slope, as it seems to be none of the counts")


def _kind(name: str, column: pd.Series, is_answer: bool) -> str:
    distinct, is_numeric = column.nunique(), column.dtype.kind in "biuf"
    if distinct < 2:
        return "constant"
    label = label_kind(name, finite(column)) if is_numeric else None
    if holds_dates(column) or label == "stamp":
        return "moment"
    repeats = distinct <= column.count() / 2
    if _TIME.fullmatch(name) and not is_answer:
        if label or not is_numeric or _runs_forward(column):
            return "occasion"
        if repeats and _is_whole(column):
            return "count"
    is_place = bool(re.fullmatch(_PLACE, name, re.IGNORECASE))
    if repeats and is_place and (not is_numeric or _is_whole(column)):
        return "label"
    if repeats and _GROUP.fullmatch(name) and _could_be_groups(column):
        return "label"
    if is_numeric and _COVARIATE.fullmatch(name) and not column.hasnans:
        return "covariate"
    if label:
        return "subject" if label == "subject" else "identifier"
    if is_numeric:
        if 2 < distinct <= _MAX_GROUPS and _is_sorted_code(column) and not _PERSON.fullmatch(name):
            return "label"
        is_person = _PERSON.fullmatch(name) and repeats and _in_blocks(column)
        return "subject" if is_person else "variable"
    if is_ordered(column) or (is_answer and not _COVARIATE.fullmatch(name)):
        return "variable"
    texts = answers_in(column)
    # A column of numbers with a slip in it stays, so that the refusal points at the slip.
    numbers = sum((is_number(x) and not is_padded(x)) or bool(beyond_limit(x)) for x in texts)
    if 2 * numbers >= len(texts) and not (holds_numerals(column) or named_like_identifier(name)):
        return "variable"
    return "label" if distinct <= 0.8 * column.count() else "identifier"


def _subject(frame: pd.DataFrame, kinds: dict[str, str]) -> list[str]:
    """The column most like a subject: by its heading, or as it divides the rows into series."""
    names = [name for name in kinds if kinds[name] in ("subject", "label", "occasion")]
    times = [name for name in kinds if kinds[name] in _TIMES]

    def evidence(name: str) -> int:
        column = frame[name]
        if column.isna().mean() > _MAX_DROPPED or column.nunique() > 0.8 * column.count():
            return 0
        if _GROUP.fullmatch(name) or _COVARIATE.fullmatch(name):
            return 0
        if _TIME.fullmatch(name):  # "session" heads people in some survey tools
            return 2 * (bool(_PERSON.fullmatch(name)) and _in_blocks(column))
        others = [x for x in times if x != name]
        divides = bool(_time(frame, [name], others)) and not _time(frame, [], others)
        many = column.nunique() > _MAX_GROUPS or kinds[name] == "subject"
        by_values = (divides and column.nunique() > 3) + (many and _in_blocks(column))
        by_name = bool(_PERSON.fullmatch(name)) and (divides or column.nunique() > 3)
        return 4 * named_like_subject(name) + 2 * by_name + by_values

    scores = {name: (evidence(name), frame[name].nunique()) for name in names}
    return [x for x in sorted(names, key=scores.__getitem__, reverse=True) if scores[x][0]][:1]


def _sites(
    frame: pd.DataFrame, subject: list[str], labels: list[str], times: list[str]
) -> list[str]:
    """The column of places without which a subject's times would repeat, if there is one."""
    if not subject or _time(frame, subject, times):
        return []
    # Few labels of any other kind may be conditions that the same people pass through.
    places = [
        x
        for x in labels
        if re.fullmatch(_PLACE, x, re.IGNORECASE) or not _could_be_groups(frame[x])
    ]
    return [x for x in places if _time(frame, [x, *subject], times)][:1]


def _time(frame: pd.DataFrame, within: list[str], names: list[str]) -> list[str]:
    """One column, or a period and a time within it, that gives each row of a series its own."""
    names = [x for x in names if frame[x].isna().mean() <= _MAX_DROPPED]

    def repeats(*columns: str) -> bool:
        return frame[[*within, *columns]].dropna().duplicated().mean() > _MAX_REPEATS

    def is_fine(name: str) -> bool:
        return holds_clock_times(frame[name]) or bool(re.search(_WITHIN_DAY, name, re.IGNORECASE))

    changes = {x: int((frame[x] != frame[x].shift()).sum()) for x in names}
    ordered = sorted(names, key=lambda name: (is_fine(name), changes[name]))
    clocks = [x for x in names if holds_clock_times(frame[x])]
    singles = [[x] for x in sorted(names, key=lambda x: frame[x].count(), reverse=True)]
    pairs = [
        [period, inner]
        for period, inner in combinations(ordered, 2)
        if repeats(period) and not is_fine(period) and (inner in clocks or repeats(inner))
    ]
    # A pair comes first because it keeps the nights out of a series, and a clock alone last.
    dated = any(holds_dates(frame[x]) for x in names if x not in clocks)
    options = (
        pairs + [x for x in singles if x[0] not in clocks] + [[x] for x in clocks if not dated]
    )
    return next((option for option in options if not repeats(*option)), [])


def _is_whole(column: pd.Series) -> bool:
    return not (finite(column.dropna()) % 1).any()


def _is_numerals(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" or holds_numerals(column)


def _runs_forward(column: pd.Series) -> bool:
    """Whether numbers seldom step back, unlike a measured time."""
    steps = np.diff(finite(column.dropna()))
    return bool(np.mean(steps >= 0) > 0.7 and np.sum(steps > 0) > 2 * np.sum(steps < 0))


def _counts(column: pd.Series, subject: pd.Series) -> bool:
    """Whether numbers count the days or beeps of each subject, whatever their heading."""
    if column.dtype.kind not in "iuf" or column.is_unique:
        return False
    values = pd.Series(finite(column))
    steps = values.groupby(pd.factorize(subject)[0]).diff().dropna()
    restarts = (steps < 0) & (values[steps.index] == values.min())
    are_days = (steps >= 0).all() and steps.isin([0, 1]).mean() > 0.9
    are_beeps = ((steps == 1) | restarts).mean() > 0.9
    return bool((steps == 1).sum() >= 10 and (are_days or are_beeps))


def _in_blocks(column: pd.Series) -> bool:
    """Whether the rows of each value lie together."""
    codes = pd.factorize(column.dropna())[0]
    return bool((np.diff(codes) >= 0).all())


def _is_sorted_code(column: pd.Series) -> bool:
    """Whether the rows are sorted into sizeable classes by these whole numbers."""
    return _is_whole(column) and _in_blocks(column) and _could_be_groups(column)


def _could_be_groups(column: pd.Series) -> bool:
    counts = column.value_counts().loc[lambda count: count > 0]
    is_coded_place = column.dtype.kind in "iuf" and _COVARIATE.fullmatch(str(column.name))
    fits = len(counts) <= _MAX_GROUPS and counts.min() >= _MIN_GROUP_ROWS and not column.hasnans
    return bool(fits) and not is_coded_place
