"""The report's tables as HTML, which tables.js sorts and searches."""

import base64
import gzip
import re

import pandas as pd

from ggmsel.report.captions import REMARKS, SHEETS
from ggmsel.results import notebook

_MOST_SHOWN = 1000  # as in tables.js
_MOST_CELLS = 250_000  # of one table, which then adds about half a megabyte to the page
_LEAST_SEARCHED = 20


def scrolling(name: str, table: pd.DataFrame) -> str:
    """A table in a box that scrolls. Rows past the first thousand are held compressed."""
    rest = ""
    if len(table) > _MOST_SHOWN:
        text = re.sub(r' data-value="[^"]*"', "", notebook.table(table.iloc[_MOST_SHOWN:]))
        rest = f' data-rest="{base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()}"'
    label = f"The table of {name.replace('_', ' ')}"
    return (
        f'<div class="scroll" id="{name}" tabindex="0" role="region" aria-label="{label}"{rest}>'
        f"{notebook.table(table.head(_MOST_SHOWN))}</div>"
    )


def sheet(name: str, table: pd.DataFrame) -> str:
    """One of the `SHEETS` with its caption, and a search field if it is long."""
    _, text, rank = SHEETS[name]
    if rank is not None:
        table = table.loc[rank(table).sort_values(ascending=False, kind="stable").index]
    if name == "assumptions":
        skipped = table["value"].isna()
        table = table.assign(
            passed=table["passed"].astype(object).mask(skipped, "not checked"),
            remedy=table["remedy"].where(~table["passed"] | skipped, ""),
        )
    sentences = [text, *(remark for column, remark in REMARKS.items() if column in table)]
    held = max(_MOST_CELLS // table.shape[1], _MOST_SHOWN)
    if len(table) > _MOST_SHOWN:
        reach = "all of them"
        if len(table) > held:
            reach = f"the first {held:,}, and {name}.csv of the results folder has them all"
        sentences.append(
            f"These are the first {_MOST_SHOWN:,} of {len(table):,} rows. Sorting and searching "
            f"cover {reach}."
        )
    search = (
        f'<p class="find"><label for="find-{name}">Find rows</label> <input id="find-{name}" '
        'type="search" autocomplete="off" placeholder="name, other name"> <output></output></p>'
    ) * (len(table) > _LEAST_SEARCHED)
    return f"<p>{' '.join(sentences)}</p>{search}{scrolling(name, table.head(held))}"
