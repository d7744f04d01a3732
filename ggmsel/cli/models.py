"""The flags that choose a model, and the fit that they ask for."""

import argparse
import re
from pathlib import Path
from typing import Any

import pandas as pd

from ggmsel.cli.knowledge import read_edges
from ggmsel.cli.reading import NAMES
from ggmsel.fitting import Model
from ggmsel.fitting.clusters import Clusters
from ggmsel.fitting.graphs import Graphs, Linked, OneGraph
from ggmsel.models.rows import LagChoice
from ggmsel.prior import Prior
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.tables.counts import DepthSets

CHAINS = 4
_ROLES = "groups", "covariates", "subject", "time", "categorical"
_OF_ROWS = "copula", "counts", "tails", "factors", "trend", "cycle", "random_effects"


def _components(text: str) -> str | int | range:
    if text == "dp":
        return text
    if not (match := re.fullmatch(r"(\d+)(?:-(\d+))?", text)):
        raise argparse.ArgumentTypeError("must be a number, a range such as 1-5, or dp")
    return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])


def _factors(text: str) -> str | int:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError("must be a number or auto")
    return text if text == "auto" else int(text)


def _cycle(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text  # a name, which the fit checks


def _add_shared(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("prior").add_argument
    add(
        "--structure",
        choices=["hubs", "communities", "uniform"],
        help="what the prior learns about the graph's shape",
    )
    add(
        "--edges",
        type=Path,
        metavar="FILE",
        help="prior knowledge. Under a header, each line has two variables and perhaps the "
        "probability of their edge: 0 forbids it, and 1 or none forces it. With p variables, other "
        "pairs get 3 / (p - 1), up to 0.5",
    )
    for flag, what in {
        "--lag-inclusion": "the share of cross lags that are large (default: learned)",
        "--lag-scale": "the standard deviation of a large cross lag (default: learned)",
        "--small-lag-scale": "that of the small lags, or 0 for none (default: learned)",
    }.items():
        add(flag, type=float, metavar="X", help=f"with --time, {what}")
    add = parser.add_argument_group("model").add_argument
    add(
        "--tails",
        choices=["auto", "gaussian", "student"],
        help="student resists outliers (default: auto)",
    )
    add("--covariates", **NAMES, help="columns that shift the means, and are not nodes")
    add("--categorical", **NAMES, help="covariates whose numbers are codes, such as sites 1, 2, 3")
    add("--counts", action="store_true", help="the cells are counts, such as sequencing reads")
    add(
        "--depth",
        **NAMES,
        help="the column of the counts' depths, if they are not to be learned. For several sets of "
        "columns, give NAME=PATTERN for each, such as 'bacteria=b_*', or patterns alone",
    )
    add(
        "--subject",
        metavar="NAME",
        help="the column of people who have several rows, or several joined by commas, as site,id",
    )
    add("--time", **NAMES, help="the column of times or dates, or two such as a day and a beep")
    add(
        "--trend",
        nargs="?",
        type=int,
        const=1,
        metavar="DEGREE",
        help="let the means change steadily with the time, or along a curve of degree 2 or 3",
    )
    add(
        "--cycle",
        nargs="+",
        action="extend",
        type=_cycle,
        metavar="PERIOD",
        help="let the means repeat: day, week, or a period in the time's own units",
    )
    add(
        "--random-effects",
        action="store_true",
        help="give each person their own lags and partial correlations",
    )
    add("--factors", type=_factors, metavar="K", help="hidden common causes: a number or auto")
    add("--copula", action="store_true", help="use ranks: for ordinal, binary or skewed columns")
    add(
        "--method",
        choices=["mcmc", "ep"],
        help="ep approximates the posterior, and suits wide tables (default: mcmc, which is exact)",
    )
    return add


def add_graph_model(parser: argparse.ArgumentParser) -> None:
    add = _add_shared(parser)
    add("--groups", metavar="NAME", help="the column that holds each row's group")
    add("--link", choices=["shared", "sequence", "none"], help="how the groups' graphs relate")
    add("--covariance", action="store_true", help="TABLE is a covariance or correlation matrix")
    add("--n", type=int, metavar="N", help="the number of rows behind that matrix")
    add("--sampler", choices=["auto", "griddy", "paper"], help="paper is the published scheme")


def add_mixture_model(parser: argparse.ArgumentParser) -> None:
    add = _add_shared(parser)
    add(
        "--components",
        type=_components,
        default="dp",
        metavar="K",
        help="a number, a range such as 1-5 to choose by BIC, or dp to learn it (default: dp)",
    )
    add(
        "--model",
        choices=["related", "paper"],
        help="related clusters borrow from each other (default)",
    )
    add(
        "--transform",
        action="store_true",
        default=None,
        help="learn a transformation of each column, for skewed clusters",
    )
    add("--max-clusters", type=int, default=8, metavar="N", help="the cap for dp (default: 8)")


def _role(options: argparse.Namespace, role: str, columns: Any) -> list[str]:
    """A comma separates names, unless the table has it inside one."""
    given = getattr(options, role, None) or []
    if isinstance(given, str):
        if role == "groups":
            return [given]
        given = [given]
    return [x.strip() for text in given for x in ([text] if text in columns else text.split(","))]


def _depth(options: argparse.Namespace) -> Any:
    """The ``depth=`` that ``--depth`` stands for. A comma separates the patterns of one set."""
    texts = getattr(options, "depth", None) or []
    if len(texts) < 2 and not any("=" in text for text in texts):
        return next(iter(texts), None)
    if not any("=" in text for text in texts):
        return [text.split(",") for text in texts]
    if not all("=" in text for text in texts):
        raise ValueError("--depth takes NAME=PATTERN for every set of columns, or for none.")
    return {name: members.split(",") for name, members in (x.split("=", 1) for x in texts)}


def named_columns(options: argparse.Namespace, table: pd.DataFrame | None = None) -> list[str]:
    """The columns that the flags give a part other than that of a variable.

    Without the table, the subject stays as it was typed, since a comma may belong to its name.
    """
    columns = [getattr(options, "subject", None)] if table is None else set(map(str, table.columns))
    depths = DepthSets.of(_depth(options)).names
    return [*(name for role in _ROLES for name in _role(options, role, columns)), *depths]


def variables_of(table: pd.DataFrame, options: argparse.Namespace) -> pd.Index:
    names = table.columns[~table.columns.map(str).isin(named_columns(options, table))]
    row_names = getattr(options, "covariance", False) and len(names) > len(table)
    return names[1:] if row_names else names


def _model(table: pd.DataFrame, options: argparse.Namespace, prior: Prior | None = None) -> Model:
    """The model that the flags ask for."""
    flags, columns = vars(options), set(map(str, table.columns))

    def given(*names: str) -> dict[str, Any]:
        return {name: flags[name] for name in names if flags.get(name) is not None}

    graphs: Graphs = OneGraph()
    if flags.get("command") == "mixture":
        graphs = Clusters(**given("components", "model", "transform", "max_clusters"))
    elif options.groups is not None:
        graphs = Linked(**given("groups", "link"))
    elif flags.get("link") is not None:
        raise ValueError("--link needs --groups.")
    roles = {role: _role(options, role, columns) for role in _ROLES[1:]}
    return Model.from_arguments(graphs, prior, **given(*_OF_ROWS), **roles, depth=_depth(options))


def fit_as_asked(
    table: pd.DataFrame, options: argparse.Namespace, **run: Any
) -> Fit | GroupFit | Mixture:
    flags = vars(options)
    if options.edges is not None and options.structure not in (None, "uniform"):
        raise ValueError(
            "--edges fixes each pair's prior, which leaves --structure nothing to learn."
        )
    inclusion = options.edges and read_edges(options.edges, variables_of(table, options))
    lags: Any = {name: flags.get(name) for name in LagChoice._fields}
    model = _model(table, options, Prior(inclusion=inclusion, structure=options.structure, **lags))
    run |= {name: flags[name] for name in ("method", "sampler") if flags.get(name)}
    if run.get("method") == "ep":
        run["checkpoint"] = None  # it is over too soon to need one
    if bool(flags.get("covariance")) != (flags.get("n") is not None):
        raise ValueError("--covariance and --n go together: give both or neither.")
    if not flags.get("covariance"):
        return model.fit(table, **run)
    if options.groups is not None:
        raise ValueError("--groups needs the rows themselves, not --covariance.")
    return model.fit(covariance=table, n=options.n, **run)
