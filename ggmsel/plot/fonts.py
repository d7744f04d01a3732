"""Find installed fonts for names in scripts that matplotlib's own font lacks."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache

from ggmsel.errors import warn
from ggmsel.tables.messages import listing

MISSING = "No installed font"
_EAST_ASIAN = {"CJK", "HIRAGANA", "KATAKANA", "HANGUL", "FULLWIDTH", "HALFWIDTH", "IDEOGRAPHIC"}


def _characters(path: str) -> set[str]:
    from matplotlib.font_manager import get_font

    with suppress(OSError, RuntimeError):
        return set(map(chr, get_font(path).get_charmap()))
    return set()


def _installed() -> dict[str, str]:
    """A file of each family, with fonts that are newer than matplotlib's cached list."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    for path in sorted(set(findSystemFonts()) - {x.fname for x in fontManager.ttflist}):
        with suppress(OSError, RuntimeError):
            fontManager.addfont(path)
    upright = [x for x in fontManager.ttflist if x.style == "normal" and x.weight in (400, 500)]
    upright.sort(key=lambda x: ("Sans" not in x.name, x.name))
    # These two claim characters for which they have only a box, or a bitmap.
    useless = "LastResort", "ColorEmoji"
    return {
        x.name: x.fname for x in upright if not any(y in x.name.replace(" ", "") for y in useless)
    }


@cache
def _fallbacks(wanted: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """A few families that cover the characters, and the characters that none has."""
    offers = {family: _characters(path) & wanted for family, path in _installed().items()}
    chosen = []
    while offers and offers[best := max(offers, key=lambda x: len(offers[x] & wanted))] & wanted:
        chosen.append(best)
        wanted -= offers[best]
    return chosen, wanted


def _font_for(character: str) -> str:
    script = unicodedata.name(character, "?").replace("-", " ").split()[0]
    if script in _EAST_ASIAN:
        return "Noto Sans CJK"
    if unicodedata.category(character)[0] in "LM":
        return f"Noto Sans {script.title()}"
    return "Noto Emoji" if ord(character) >= 0x1F300 else "Noto Sans Symbols"


def families(texts: Iterable[str]) -> list[str]:
    """The font families that draw the texts, with a warning if one has to be installed."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties, findfont

    usual, texts = list(rcParams["font.family"]), list(texts)
    wanted = {x for text in texts if not text.isascii() for x in text if not x.isspace()}
    if not wanted or not (wanted := wanted - _characters(findfont(FontProperties()))):
        return usual
    chosen, lacking = _fallbacks(frozenset(wanted))
    if lacking:
        fonts = " and ".join(sorted(set(map(_font_for, lacking))))
        names = listing((x for x in texts if lacking.intersection(x)), 3)
        warn(
            f"{MISSING} has the characters of {names}, so pictures show boxes in their place. "
            f"Install {fonts}.",
            UserWarning,
        )
    return usual + chosen
