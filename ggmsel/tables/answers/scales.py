"""Find the columns that answer on one scale of words, and the order of those words."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ggmsel.tables.layout.cells import is_missing, is_number

_MAX_ANSWERS = 12
# Each runs from lowest to highest. Words that share a place in a pair are joined by "/".
_PAIRS = [
    "no/n/non/nein/nee/nej/nie/não/нет/否, yes/y/oui/ja/sí/si/sì/sim/tak/да/是",
    "false/falsch/faux/falso, true/wahr/vrai/verdadero",
    "disagree, agree",
    "absent, present",
    "negative, positive",
    "incorrect/wrong, correct/right",
    "unchecked/not selected, checked/selected",
]
_SCALES = [
    "completely disagree, totally disagree, strongly disagree, disagree strongly, disagree, "
    "moderately disagree, somewhat disagree, slightly disagree, neutral, undecided, "
    "neither agree nor disagree, neither disagree nor agree, slightly agree, somewhat agree, "
    "moderately agree, agree, agree strongly, strongly agree, totally agree, completely agree",
    "never, almost never, very rarely, rarely, seldom, occasionally, sometimes, "
    "about half the time, fairly often, often, frequently, usually, very often, most of the time, "
    "almost always, always",
    "not at all, several days, more than half the days, nearly every day",
    "not at all, a little, a little bit, slightly, somewhat, moderately, quite a bit, a lot, very, "
    "very much, extremely",
    "very dissatisfied, dissatisfied, somewhat dissatisfied, neutral, "
    "neither satisfied nor dissatisfied, somewhat satisfied, satisfied, very satisfied",
    "very unlikely, unlikely, somewhat unlikely, neutral, somewhat likely, likely, very likely",
    "very poor, poor, fair, average, good, very good, excellent",
    "none, minimal, mild, moderate, severe, very severe",
    "very low, low, medium, moderate, high, very high",
    "no, maybe, yes",
]
_ORDERS = [
    {word: place for place, words in enumerate(order.split(", ")) for word in words.split("/")}
    for order in _PAIRS + _SCALES
]
_NON_ANSWER = re.compile(
    r"refus(ed|al)\b.*|declined?( to .*)?|(i )?(do not|don.?t) know\b.*|dk|(i )?prefer not .*"
    r"|(can.?t|cannot) (say|choose)|no (answer|response|opinion)|(not |in)applicable|n/?a"
    r"|does not apply|not (asked|answered|ascertained|stated)|missing\b.*|skipped|unknown"
)


@dataclass(frozen=True)
class Scale:
    """Columns that share a set of answers."""

    positions: list[int]
    levels: list[str]  # lowest first if the order is known, else alphabetical
    known: bool
    non_answers: list[str]


def plain(answer: object) -> str:
    """An answer without the case, spacing and Unicode form that vary from cell to cell."""
    text = unicodedata.normalize("NFKC", str(answer)).replace(
        "\N{RIGHT SINGLE QUOTATION MARK}", "'"
    )
    return " ".join(text.casefold().split())


def is_non_answer(text: str) -> bool:
    """Whether the words decline to answer, as "Refused" and "Don't know" do."""
    return bool(_NON_ANSWER.fullmatch(plain(text)))


def is_ordered(column: pd.Series) -> bool:
    """Whether the column is an ordered categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.cat.ordered)


def text_positions(frame: pd.DataFrame) -> list[int]:
    """The positions of the columns that hold text, objects or categories."""
    return [position for position, dtype in enumerate(frame.dtypes) if dtype.kind in "OU"]


def cells_in(column: pd.Series) -> list[str]:
    """The cells of a column as text, without the gaps."""
    cells = np.asarray(column.array, dtype=object)
    return list(map(str, cells[~pd.isna(cells)]))


def answers_in(column: pd.Series) -> list[str]:
    """The distinct cells of a column as text, without the gaps."""
    return [text for text in dict.fromkeys(cells_in(column)) if text.strip()]


def find_scales(frame: pd.DataFrame) -> list[Scale]:
    """Find the sets of words that are a familiar scale, or that several columns share."""
    spellings: dict[str, str] = {}
    answers, declined = {}, {}
    for position in text_positions(frame):
        column = frame.iloc[:, position]
        texts = [] if is_ordered(column) else answers_in(column)
        if len(texts) > 3 * _MAX_ANSWERS:
            continue
        texts = [text for text in texts if plain(text) == "none" or not is_missing(text)]
        spellings = {plain(text): text for text in texts} | spellings
        words = {plain(text) for text in texts if not is_non_answer(text)}
        repeats = len(words) < column.count() or _order(words) is not None
        if repeats and len(words) <= _MAX_ANSWERS and 2 * sum(map(is_number, words)) < len(words):
            answers[position], declined[position] = words, set(filter(is_non_answer, texts))
    scales = []
    for positions in _sharing(answers):
        words = set().union(*(answers[j] for j in positions))
        order = _order(words)
        if order is not None or (len(positions) > 1 and 1 < len(words) <= _MAX_ANSWERS):
            places = {} if order is None else _ORDERS[order]
            ranked = sorted(words, key=lambda word: (places.get(word, 0), word))
            blanks = sorted(set().union(*(declined[j] for j in positions)))
            levels = [spellings[word] for word in ranked]
            scales.append(Scale(positions, levels, order is not None, blanks))
    return scales


def two_values(scale: Scale) -> dict[str, int] | None:
    """0 and 1 for the answers of a scale that has only two, whose order cannot mislead."""
    words = [plain(level) for level in scale.levels]
    order = _order(words)
    if scale.non_answers:
        return None
    if order is None:
        return {level: code for code, level in enumerate(scale.levels)} if len(words) == 2 else None
    return {x: _ORDERS[order][plain(x)] for x in scale.levels} if order < len(_PAIRS) else None


def _order(words: Iterable[str]) -> int | None:
    """The first familiar scale that has all the words."""
    return next((i for i, order in enumerate(_ORDERS) if all(x in order for x in words)), None)


def _sharing(answers: dict[int, set[str]]) -> list[list[int]]:
    """Group columns with answers in common. Two familiar scales stay apart if they share a word."""
    groups: list[tuple[set[str], list[int]]] = []
    for position, words in sorted(answers.items(), key=lambda item: -len(item[1])):
        for shared, positions in groups:
            familiar = _order(shared) is not None and _order(words) is not None
            if _order(shared | words) is not None if familiar else shared & words:
                shared |= words
                positions.append(position)
                break
        else:
            groups.append((set(words), [position]))
    return sorted(sorted(positions) for _, positions in groups)
