"""Work out from a table's columns which flags a fit of it needs."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.tables.answers.scales import (
    Scale,
    answers_in,
    find_scales,
    is_non_answer,
    is_ordered,
    text_positions,
    two_values,
)
from ggmsel.tables.checks.advice import is_discrete
from ggmsel.tables.checks.codes import find_codes
from ggmsel.tables.checks.dependence import composition_total, find_linear_dependence
from ggmsel.tables.checks.identifiers import holds_dates, label_kind, named_like_subject
from ggmsel.tables.checks.summaries import find_scores
from ggmsel.tables.layout.cells import is_number, split_anchor
from ggmsel.tables.scaling import standardise

# Names only shape a proposal, which the user reads before anything is fitted.
_VARIABLES = re.compile(r"(gene|probe|entrez|otu|asv|feature)[ _.]?(id|name)?|id_ref|m/z", re.I)
_TIME = re.compile(r"date|day|time|timestamp|t|week|month|year|wave|visit|beep|session", re.I)
_GROUP = re.compile(r"group|arm|condition|treatment|class|label|cluster", re.I)
_COVARIATE = re.compile(r"age|sex|gender|education|site|batch|cent(er|re)", re.I)
_MAX_GROUPS = 10
_MAX_CATEGORIES = 30
_MIN_GROUP_ROWS = 10
_MAX_DEPENDENT = 10


def variables_are_in_rows(frame: pd.DataFrame) -> bool:
    """Whether the first column is headed like a list of genes or probes."""
    named = frame.shape[1] > 2 and bool(_VARIABLES.fullmatch(str(frame.columns[0])))
    return named and frame.iloc[:, 0].is_unique


def words_for_gaps(frame: pd.DataFrame) -> list[str]:
    """The answers such as "Refused" in columns that otherwise hold numbers or a scale."""
    found = {text for scale in find_scales(frame) for text in scale.non_answers}
    for position in text_positions(frame):
        texts = answers_in(frame.iloc[:, position])
        if all(is_number(text) or is_non_answer(text) or split_anchor(text) for text in texts):
            words = (anchor[1] if (anchor := split_anchor(text)) else text for text in texts)
            found.update(filter(is_non_answer, words))
    return sorted(found)


def numbers_for_gaps(frame: pd.DataFrame) -> list[str]:
    """The numbers such as -99 that seem to be codes."""
    values = finite(frame.select_dtypes("number"))
    return [f"{code:.12g}" for code in find_codes(values)] if values.size else []


def unordered_scales(frame: pd.DataFrame) -> list[Scale]:
    """The scales of words that cannot be read without their order."""
    return [scale for scale in find_scales(frame) if not two_values(scale)]


def roles(frame: pd.DataFrame) -> dict[str, Any]:
    """Share out the columns that are no variables: subject, time, groups, covariates, exclude."""
    answers = {frame.columns[j] for scale in find_scales(frame) for j in scale.positions}
    kinds = {name: _kind(name, column, name in answers) for name, column in frame.items()}

    def named(kind: str) -> list[Any]:
        return [name for name in kinds if kinds[name] == kind]

    subject = named("subject")[:1]
    time = [x for x in named("time") if not _repeats_or_lacks(frame[[*subject, x]])][:1]
    groups = [x for x in named("category") if _could_be_groups(frame[x])][:1]
    covariates = [x for x in named("category") + named("covariate") if x not in groups]
    if subject:  # what never changes within a person has nothing to adjust
        covariates = [x for x in covariates if frame.groupby(subject[0])[x].nunique().max() > 1]
    used = {*subject, *time, *groups, *covariates, *named("variable")}
    found = {"subject": subject, "time": time, "groups": groups, "covariates": covariates}
    return found | {"exclude": [name for name in kinds if name not in used]}


def computed_columns(values: np.ndarray) -> list[int]:
    """The positions of copies, totals and scores, of which the last in each set is taken."""
    kept = list(range(values.shape[1]))
    for _ in range(_MAX_DEPENDENT):
        found = [kept[j] for j in find_linear_dependence(values[:, kept])]
        if not found or composition_total(values[:, found]):
            break
        kept.remove(found[-1])
    scores = {kept[j] for j in find_scores(values[:, kept])}
    return [j for j in range(values.shape[1]) if j not in kept or j in scores]


def needs_ranks(values: np.ndarray) -> bool:
    """Whether some column is discrete, or most are skewed."""
    bulk = values.clip(*np.nanpercentile(values, [1, 99], axis=0))  # an outlier is no skew
    skewness = np.nanmean(standardise(bulk)[0] ** 3, axis=0)
    return any(map(is_discrete, values.T)) or (len(values) >= 30 and np.median(abs(skewness)) > 1)


def _kind(name: Any, column: pd.Series, is_answer: bool) -> str:
    distinct, name = column.nunique(), str(name)
    if distinct < 2:
        return "unused"
    if holds_dates(column):
        return "time" if _TIME.fullmatch(name) else "unused"
    is_numeric = column.dtype.kind in "biuf"
    label = label_kind(name, finite(column)) if is_numeric else None
    repeats = distinct <= column.count() / 2
    if _TIME.fullmatch(name) and (label or (is_numeric and _is_clock(column))):
        return "time"
    if label:
        return "subject" if label == "subject" else "unused"
    if _COVARIATE.fullmatch(name) and (is_numeric or repeats) and not column.hasnans:
        return "covariate"
    if _GROUP.fullmatch(name) and _could_be_groups(column):
        return "category"
    texts = [] if is_numeric else answers_in(column)
    # A column of numbers with a slip in it stays, so that the refusal points at the slip.
    if is_answer or is_ordered(column) or 2 * sum(map(is_number, texts)) >= len(texts):
        return "variable"
    if repeats and (named_like_subject(name) or distinct > _MAX_CATEGORIES):
        return "subject" if named_like_subject(name) else "unused"
    return "category" if repeats and not column.hasnans else "unused"


def _is_clock(column: pd.Series) -> bool:
    """Whether whole numbers seldom step back, unlike a measured time."""
    values = finite(column.dropna())
    return bool((values == values.round()).all() and (np.diff(values) >= 0).mean() > 0.7)


def _could_be_groups(column: pd.Series) -> bool:
    counts = column.value_counts().loc[lambda count: count > 0]
    return len(counts) <= _MAX_GROUPS and counts.min() >= _MIN_GROUP_ROWS and not column.hasnans


def _repeats_or_lacks(keys: pd.DataFrame) -> bool:
    return bool(keys.duplicated().any() or keys.isna().any(axis=None))


def finite(table: pd.DataFrame | pd.Series) -> np.ndarray:
    """The numbers, with gaps for infinities."""
    values = table.to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isinf(values), np.nan, values)
