"""The HTML report: one file that needs no network."""

import base64
import platform
from collections.abc import Mapping, Sequence
from html import escape
from importlib import metadata, resources
from string import Template
from typing import Any

import pandas as pd

from ggmsel.__about__ import VERSION
from ggmsel.report import figures
from ggmsel.report.sheets import Result
from ggmsel.results.groups import GroupFit

_MOST_ROWS = 2000

# For each sheet: its heading, what it says, and the column by which a long one is cut short.
_SHEETS = {
    "edges": (
        "Edges",
        "The probability that two variables are directly linked; their correlation once all the "
        "others are accounted for, with its 95% interval; and how much the probability would "
        "change in a longer run (mc error).",
        "probability",
    ),
    "differences": (
        "Differences",
        "The first partial correlation less the second, with its 95% interval, and the "
        "probability that they differ by more than 0.1.",
        "probability_differs",
    ),
    "variables": (
        "Variables",
        "Sums of each variable's partial correlations: absolute (strength), signed (expected "
        "influence) and across communities (bridge strength); and the share of its variance "
        "that the others explain (r squared). All have 95% intervals.",
        "strength",
    ),
}


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return f"<td>{'yes' if value else 'no'}</td>"
    if isinstance(value, float):
        return f'<td class="number" data-value="{value:.8g}">{value:.3f}</td>'
    return f"<td>{escape(str(value))}</td>"


def _table(name: str, table: pd.DataFrame) -> str:
    head = "".join(
        f"<th><button>{escape(str(x).replace('_', ' '))}</button></th>" for x in table.columns
    )
    rows = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in table.itertuples(False))
    return (
        f'<div class="scroll"><table id="{name}"><thead><tr>{head}</tr></thead>'
        f"<tbody>{rows}</tbody></table></div>"
    )


def _sheet(name: str, table: pd.DataFrame) -> str:
    heading, text, rank = _SHEETS[name]
    if len(table) > _MOST_ROWS:
        text += f" These are the first {_MOST_ROWS:,} of {len(table):,} rows in {name}.csv."
        table = table.nlargest(_MOST_ROWS, rank)
    return f"<h2>{heading}</h2><p>{text} Click a heading to sort.</p>{_table(name, table)}"


def _figure(caption: str, svg: bytes) -> str:
    source, caption = base64.b64encode(svg).decode(), escape(caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/svg+xml;base64,{source}">'
        f"<figcaption>{caption}.</figcaption></figure>"
    )


def _settings(result: Result) -> pd.DataFrame:
    runs = result.groups if isinstance(result, GroupFit) else {"value": result}
    table = pd.DataFrame({name: pd.Series(run.settings).map(str) for name, run in runs.items()})
    return table.reset_index(names="setting", allow_duplicates=True)


def _versions() -> str:
    libraries = [f"{name} {metadata.version(name)}" for name in ("jax", "numpy", "pandas")]
    return ", ".join([f"ggmsel {VERSION}", f"Python {platform.python_version()}", *libraries])


def page(
    result: Result,
    title: str,
    sheets: Mapping[str, pd.DataFrame],
    network: bytes,
    fdr: float | None,
    notices: Sequence[str],
) -> str:
    """The report, given the result's sheets, its network as SVG and the run's warnings."""
    verdict = (
        "The chains converged: runs from different starts gave the same answer."
        if result.converged
        else "The chains have not converged: runs from different starts disagree, or were too "
        "short to tell. Do not rely on these results; run again with more draws."
    )
    rule = "probability above 0.5" if fdr is None else f"a false discovery rate of {fdr:g}"
    template = resources.files(__package__).joinpath("template.html").read_text("utf-8")
    return Template(template).substitute(
        title=escape(title),
        state="passed" if result.converged else "failed",
        verdict=verdict,
        notices="".join(f"<li>{escape(notice)}</li>" for notice in notices),
        summary=escape(result.summary(0)),
        network=_figure(f"Direct links, selected by {rule}", network),
        sheets="\n".join(_sheet(name, sheets[name]) for name in _SHEETS if name in sheets),
        diagnostics=_table("diagnostics", result.diagnostics),
        figures="\n".join(
            _figure(caption, *figures.rendered(ax, "svg"))
            for caption, ax in figures.supporting(result)
        ),
        settings=_table("settings", _settings(result)),
        versions=escape(_versions()),
    )
