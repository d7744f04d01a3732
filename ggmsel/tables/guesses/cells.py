"""Work out from a table's layout and cells which flags a fit of it needs."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from ggmsel.tables.answers.scales import (
    Scale,
    answers_in,
    find_scales,
    is_non_answer,
    text_positions,
    two_values,
)
from ggmsel.tables.checks.advice import is_discrete
from ggmsel.tables.checks.codes import codes_to_blank, find_codes
from ggmsel.tables.checks.dependence import composition_total, find_linear_dependence, is_centred
from ggmsel.tables.checks.identifiers import label_kind
from ggmsel.tables.checks.processing import filled_codes, find_filled
from ggmsel.tables.checks.summaries import find_scores
from ggmsel.tables.counts import MOSTLY, looks_like_counts, whole_columns
from ggmsel.tables.layout.cells import is_number, split_anchor
from ggmsel.tables.scaling import standardise

# Names only shape a proposal, which the user reads before anything is fitted.
_HEADS_VARIABLES = re.compile(
    r"#? ?(gene|probe(set)?|entrez|otu|asv|feature|transcript|protein|peptide|metabolite|compound"
    r"|taxon|clade)[ _.]?(ids?|name|symbol)?|id_ref|m/z",
    re.IGNORECASE,
)
_NAMES_VARIABLE = re.compile(r"ENS[A-Z]*[GT]\d+.*|(?i:z?otu|asv)_?\d+|cg\d{8}|\d+(_[a-z])?_at")
_NAMES_SAMPLE = re.compile(r"(GSM|[SED]RR)\d+|.*\.[bs]am|(?i:sample|patient|subject)[ _.-]?\d+")
_NAMES_COUNT = re.compile(r"otu|asv|ENS[A-Z]*G\d", re.IGNORECASE)
_NAMES_DEPTH = re.compile(
    r"(^|[ _.])(depth|reads|total|offset|lib(rary)?[ _.]?size|n_?(counts?|umis?))($|[ _.])",
    re.IGNORECASE,
)
_MAX_DEPENDENT = 10


def variables_are_in_rows(frame: pd.DataFrame) -> bool:
    """Whether the rows are labelled like genes or taxa, or the columns like samples."""
    if frame.shape[1] < 3:
        return False
    labelled = not isinstance(frame.index, pd.RangeIndex)
    labels = frame.index if labelled else pd.Index(frame.iloc[:, 0])
    votes = [
        Counter(bool(pattern.fullmatch(str(name))) for name in names[:200])
        for pattern, names in [(_NAMES_VARIABLE, labels), (_NAMES_SAMPLE, frame.columns)]
    ]
    headed = _HEADS_VARIABLES.fullmatch(str(labels.name)) and frame.dtypes.iloc[0].kind != "f"
    headed = headed or str(labels.name).lower() == "m/z"
    taxonomy = str(frame.columns[-1]).lower() == "taxonomy"
    return labels.is_unique and bool(headed or taxonomy or any(x[True] > x[False] for x in votes))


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
    """The numbers such as -99 that seem to be codes, and the means that seem to fill gaps."""
    numbers = frame.select_dtypes("number")
    measured = numbers[[x for x in numbers if not label_kind(str(x), finite(numbers[x]))]]
    found = find_codes(finite(measured)) if measured.size else {}
    columns = {code: list(measured.columns[positions]) for code, positions in found.items()}
    filled = filled_codes(measured.columns, find_filled(finite(measured)))
    return [*map(str, codes_to_blank(frame, columns)), *filled]


def unordered_scales(frame: pd.DataFrame) -> list[Scale]:
    """The scales of words that cannot be read without their order."""
    return [scale for scale in find_scales(frame) if not two_values(scale)]


def computed_columns(values: np.ndarray) -> list[int]:
    """The positions of copies, totals and scores, of which the last in each set is taken."""
    kept = list(range(values.shape[1]))
    for _ in range(_MAX_DEPENDENT):
        found = [kept[j] for j in find_linear_dependence(values[:, kept])]
        if not found or composition_total(values[:, found]) or is_centred(values[:, found]):
            break
        kept.remove(found[-1])
    scores = {kept[j] for j in find_scores(values[:, kept])}
    return [j for j in range(values.shape[1]) if j not in kept or j in scores]


def names_a_depth(name: str) -> bool:
    return bool(_NAMES_DEPTH.search(name))


def count_columns(values: np.ndarray, names: pd.Index) -> np.ndarray:
    """Mark the columns of counts, or none unless the table is mostly such columns."""
    chosen = whole_columns(values)
    depths = np.array([names_a_depth(str(x)) for x in names])
    chosen &= ~depths if depths.mean() < 1 - MOSTLY else True
    taxa = np.array([bool(_NAMES_COUNT.search(str(x))) for x in names])
    if taxa.mean() > MOSTLY:  # what precedes the first taxon describes the samples
        chosen[: taxa.argmax()] = False
    totals = np.nansum(values[:, chosen], axis=1)
    is_rarefied = np.ptp(totals) == 0 and totals[0] not in (0, 1, 100)
    return chosen & (
        chosen.mean() > MOSTLY and (is_rarefied or looks_like_counts(values[:, chosen]))
    )


def needs_ranks(values: np.ndarray) -> bool:
    """Whether some column is discrete, or most are skewed."""
    bulk = values.clip(*np.nanpercentile(values, [1, 99], axis=0))  # an outlier is no skew
    skewness = np.nanmean(standardise(bulk)[0] ** 3, axis=0)
    return any(map(is_discrete, values.T)) or (len(values) >= 30 and np.median(abs(skewness)) > 1)


def finite(table: pd.DataFrame | pd.Series) -> np.ndarray:
    """The numbers, with gaps for infinities."""
    values = table.to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isinf(values), np.nan, values)
