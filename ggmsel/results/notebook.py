"""A result's summary as HTML, for notebooks and for the top of the report."""

import html
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ggmsel.results import findings
from ggmsel.results.findings import Selection, Verdict
from ggmsel.tables.layout.names import safe_name

_COLOURS = {"passed": "#0072b2", "failed": "#d55e00", "note": "#888888"}
_MOST_GRAPHS = 6


def escape(text: Any) -> str:
    """Escape text for HTML. Dollar signs are set apart, or a notebook would read a formula."""
    return html.escape(safe_name(str(text))).replace("$", "<span>$</span>")


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return f"<td>{'yes' if value else 'no'}</td>"
    if isinstance(value, float) and value == value:
        text = f"{value:.2e}" if 0 < abs(value) < 5e-4 else f"{value:.3f}"
        return f'<td class="number" data-value="{value:.8g}">{text}</td>'
    return f"<td>{'' if isinstance(value, float) else escape(value)}</td>"


def table(frame: pd.DataFrame) -> str:
    head = "".join(f"<th>{escape(x).replace('_', ' ')}</th>" for x in frame.columns)
    failed = frame["passed"].eq(False) if "passed" in frame else [False] * len(frame)
    starts = ('<tr class="unmet">' if x else "<tr>" for x in failed)
    rows = "\n".join(
        f"{start}{''.join(map(_cell, row))}</tr>"
        for start, row in zip(starts, frame.itertuples(False), strict=True)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"


def boxes(verdicts: Iterable[Verdict]) -> str:
    """Put each verdict in a box, whose tint is translucent to suit light and dark pages."""
    parts = []
    for state, text, details in verdicts:
        look = f"border-left:6px solid {_COLOURS[state]};background:{_COLOURS[state]}1c"
        items = "".join(f"<li>{escape(x)}</li>" for x in details)
        parts.append(
            f'<div class="{state}" style="{look};padding:.5em 1em;margin:.5em 0">'
            + (f"<strong>{escape(text)}</strong>" if state == "failed" else escape(text))
            + (f'<ul style="margin:.3em 0">{items}</ul></div>' if items else "</div>")
        )
    return "".join(parts)


def counts(result: Any, edges: Mapping[str, pd.DataFrame], selection: Selection) -> dict[str, str]:
    """A paragraph on each graph's ``edges``."""
    headings = {
        x: f"<strong>{escape(y)}.</strong> " * bool(y) for x, y in findings.titles(result).items()
    }
    return {
        x: f"<p>{headings[x]}{findings.count_edges(y, selection)}</p>" for x, y in edges.items()
    }


def as_html(result: Any) -> str:
    """What a `Fit`, `GroupFit` or `Mixture` found, and whether to trust it."""
    graphs = findings.graphs_of(result)
    edges = {name: graphs[name].edges() for name in list(graphs)[:_MOST_GRAPHS]}
    parts = [
        f"<p><strong>{escape(findings.headline(result))}</strong></p>",
        boxes(
            [findings.chains(result), *findings.suitability(result), *findings.clustering(result)]
        ),
        *(f"<p>{escape(x)}</p>" for x in findings.comparison(result)),
    ]
    for name, paragraph in counts(result, edges, Selection()).items():
        leading = findings.strongest(edges[name], 10 if len(graphs) == 1 else 5)
        parts.append(paragraph)
        if len(leading):
            parts.append(f"<p>The strongest, with 95% intervals:</p>{table(leading)}")
    if len(graphs) > len(edges):
        parts.append(f"<p>The summary has {len(graphs) - len(edges)} more graphs.</p>")
    parts.append(
        f"<details><summary>Summary</summary><p>Its shares of false edges hold {findings.CAVEAT}."
        f'</p><pre style="white-space:pre-wrap">{escape(result.summary(0))}</pre></details>'
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
