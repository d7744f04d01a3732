"""The HTML report: one file that needs no network."""

import base64
import html
import platform
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path
from string import Template
from typing import Any, get_args

import pandas as pd

from ggmsel.__about__ import VERSION
from ggmsel.errors import warn
from ggmsel.plot import fonts
from ggmsel.plot.scene import Scene
from ggmsel.report import explorer, figures, methods, opening, repeat
from ggmsel.report import tables as html_tables
from ggmsel.report.advice import Changes, Origin, Step, next_steps, repeating
from ggmsel.report.captions import SHEETS
from ggmsel.report.sheets import Result, sheets
from ggmsel.results import findings, notebook
from ggmsel.results.convergence import UNSETTLED, Network
from ggmsel.results.findings import Selection, Verdict
from ggmsel.results.mixture import Mixture
from ggmsel.results.notebook import escape
from ggmsel.storage import disk
from ggmsel.storage.archive import PathLike
from ggmsel.tables.layout.names import safe_name

_WIDE_INCHES, _REM_PER_INCH, _PAGE_REM = 8, 3.8, 66
_CHAINS = (
    "Several chains explored the answer independently. R-hat compares them, and is near 1 when "
    "they agree. The effective sample size counts the independent draws that the run is worth, and "
    "must exceed its limit; every other value must stay below its own."
)
_APPROXIMATION = (
    "The answer is an approximation, which was refined step by step. Each value says how much a "
    "further step would change, and must stay below its limit. An edge's mc_error is how far its "
    "own probability may still move, and not its distance from the exact answer."
)


def _plain(text: str) -> str:
    """For attributes and the title, which hold no elements."""
    return html.escape(safe_name(text))


def _figure(caption: str, ax: Any) -> str:
    """On a narrow screen a wide picture scrolls sideways, rather than shrink beyond reading."""
    inches, image = ax.figure.get_figwidth(), base64.b64encode(*figures.rendered(ax, "svg"))
    least = min(_REM_PER_INCH * inches, _PAGE_REM) if inches > _WIDE_INCHES else 0
    return (
        f'<figure style="--least: {least:.0f}rem"><div><img alt="{_plain(caption)}" '
        f'src="data:image/svg+xml;base64,{image.decode()}"></div>'
        f"<figcaption>{escape(caption)}.</figcaption></figure>"
    )


def _figures(pictures: figures.Figures) -> str:
    parts = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", fonts.MISSING)  # the reader's browser draws the text
        try:
            for caption, ax in pictures:
                parts.append(_figure(caption, ax))
        except Exception as error:  # the rest of the page is still worth having
            text = f"A picture of the report could not be drawn ({type(error).__name__}: {error})."
            parts.append(f"<p>{escape(text)}</p>")
            warn(text, UserWarning)
    return f'<div class="figures">{"".join(parts)}</div>'


def _sheet(name: str, table: pd.DataFrame, result: Result, scene: Scene) -> str:
    heading = f'<h2 id="about-{name}">{SHEETS[name].heading}</h2>'
    weighed = name == "bayes_factors"
    pictures = (
        figures.of_evidence(result, table, scene) if weighed else figures.beside(name, result)
    )
    for network in get_args(Network):
        if name == network and (where := opening.where_failed(result, network)) is not None:
            text = f"{UNSETTLED[:-1]}{where}. The column settled shows the edges in most doubt."
            heading += notebook.boxes([Verdict("failed", text, [])])
    return heading + html_tables.sheet(name, table) + _figures(pictures)


def _contents(text: str) -> str:
    """A link to each heading in the text."""
    headings = re.findall(r'<h2 id="([\w-]+)">([^<]*)</h2>', text)
    return " ".join(f'<a href="#{name}">{words}</a>' for name, words in headings)


def _offer(step: Step, origin: Origin, name: str | None = None) -> str:
    name = name or f"command-{step.name}"
    return (
        f'<p>{step.text}</p><pre id="{name}">{escape(origin.command(step.name, step.changes))}'
        f'</pre><p class="copy"><button data-copy="{name}">Copy the command</button> '
        "<output></output></p>"
    )


def _from_python(result: Result, size: int, command: str | None = None) -> Origin:
    """The user's own ``command`` can repeat the fit, but not be changed."""

    def call(name: str, changes: Changes) -> str:
        return command if command and name == "repeat" else repeat.call(result, size, changes)

    return Origin(call)


def _settings(result: Result) -> pd.DataFrame:
    runs = methods.runs_of(result).items()
    table = pd.DataFrame({x or "value": pd.Series(run.settings).map(str) for x, run in runs})
    return table.reset_index(names="setting", allow_duplicates=True)


def _versions() -> str:
    libraries = [f"{name} {metadata.version(name)}" for name in ("jax", "numpy", "pandas")]
    return ", ".join([f"ggmsel {VERSION}", f"Python {platform.python_version()}", *libraries])


def _resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def page(
    result: Result,
    title: str,
    tables: Mapping[str, pd.DataFrame],
    scene: Scene,
    selection: Selection,
    notices: Sequence[str] = (),
    origin: Origin | None = None,
    reword: Callable[[str], str] = str,
) -> str:
    """The report, given the result's sheets and the run's warnings. Remedies pass ``reword``."""
    chains, (model, *advice) = findings.chains(result, reword), findings.suitability(result, reword)
    origin = origin or _from_python(result, len(scene.names))
    summary = reword(result.summary(0))
    others = [
        x for x in map(reword, dict.fromkeys(notices)) if model.text not in x and x not in summary
    ]
    notes = [Verdict("note", "Warnings from the run:", others)] if others else []
    caveat = findings.CAVEAT + ", which it does not" * (model.state == "failed")
    template = _resource("template.html")
    sections = "\n".join(_sheet(name, table, result, scene) for name, table in tables.items())
    return Template(template).substitute(
        contents=_contents(template.replace("$sheets", sections)),
        style=_resource("style.css"),
        title=_plain(title),
        alert=opening.alert(result, tables),
        found=opening.found(result, tables, selection),
        verdicts=notebook.boxes([chains, model, *advice, *findings.clustering(result), *notes]),
        steps="".join(_offer(x, origin) for x in next_steps(result, origin.time_budget)),
        caveat=caveat,
        summary=escape(summary),
        network=explorer.as_json(scene, explorer.views(result, tables), caveat),
        panel=_figures(figures.of_panel(result, scene, selection)),
        sheets=sections,
        engine=_APPROXIMATION if methods.is_approximate(result) else _CHAINS,
        diagnostics=html_tables.scrolling("diagnostics", result.diagnostics)
        + _figures(figures.beside("diagnostics", result)),
        settings=html_tables.scrolling("settings", _settings(result)),
        methods=escape(methods.paragraph(result, len(scene.names), selection, origin.left_out)),
        command=_offer(repeating(result), origin, "command"),
        versions=escape(_versions()),
        script="\n".join(map(_resource, ("tables.js", "routes.js", "viewer.js"))),
    )


def write_report(
    result: Result,
    path: PathLike,
    *,
    title: str = "Network analysis",
    groups: Any = None,
    fdr: float | None = None,
    min_size: float = 0.0,
    command: str | None = None,
    evidence: bool = False,
    stability: bool = False,
) -> None:
    """Write a result as one HTML page that needs no network.

    Args:
        result: What `fit`, `fit_groups`, `fit_mixture` or `load` returned.
        path: The file to write or replace.
        title: The page's heading.
        groups: Colours the variables, by a mapping from their names or a sequence of labels.
        fdr: Selects the edges, as in `Fit.graph`.
        min_size: Likewise.
        command: What repeats the fit. By default, a call made from the result's settings.
        evidence: Add the Bayes factors, with networks of the present, undecided and absent edges.
            They need a run of the prior, which may take as long as the fit.
        stability: Add the tables of `Fit.stability`, which need 80 short refits of each graph.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> fit = ggmsel.fit(rows, progress=False)
        >>> ggmsel.write_report(fit, "report.html", title="A chain", fdr=0.05)
    """
    if not isinstance(result, Result):
        raise TypeError(
            f"result must be a Fit, a GroupFit or a Mixture, not a {type(result).__name__}"
        )
    if evidence and isinstance(result, Mixture):
        raise ValueError("evidence=True needs Bayes factors, which a mixture's edges do not have.")
    if stability and isinstance(result, Mixture):
        raise ValueError("stability=True needs one graph or known groups, and not a mixture.")
    target, selection = Path(path).expanduser(), Selection(fdr, min_size)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist.")
    scene = Scene.of(result, groups, selection)
    tables = sheets(result, selection, evidence, stability)
    text = page(
        result, title, tables, scene, selection, (), _from_python(result, len(scene.names), command)
    )
    disk.write(target, text.encode())
