"""The commands and their flags."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from ggmsel.__about__ import VERSION
from ggmsel.cli.reading import add_table

_RESULTS = (
    "DIR gets report.html, network.png, edges.csv, further tables and fit.nc, which ggmsel.load "
    "opens. If a run is interrupted, the same command resumes it."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ggmsel: error: {message} (see {self.prog} --help)\n")


def _components(text: str) -> str | int | range:
    if text == "dp":
        return text
    if not (match := re.fullmatch(r"(\d+)(?:-(\d+))?", text)):
        raise argparse.ArgumentTypeError("must be a number, a range such as 1-5, or dp")
    return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])


def rate(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise argparse.ArgumentTypeError("must lie between 0 and 1")
    return float(text)


def _add_run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--overwrite", action="store_true", help="replace earlier results in DIR")
    add(
        "--fdr",
        type=rate,
        metavar="RATE",
        help="select edges by false discovery rate (default: by probability above 0.5)",
    )
    add("--quiet", action="store_true", help="print only warnings and errors")
    add = parser.add_argument_group("sampling").add_argument
    add("--seed", type=int, default=0, metavar="N", help="fixes the result (default: 0)")
    add("--chains", type=int, default=4, metavar="N", help="independent runs (default: 4)")
    add("--warmup", type=int, metavar="N", help="iterations to discard from each chain")
    add("--draws", type=int, metavar="N", help="iterations to keep (default: until chains agree)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ggmsel",
        description="Learn which variables in a table are directly linked, and how surely.",
        epilog="Example: ggmsel fit study.csv --exclude patient --out results",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ggmsel {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    fit, mixture, demo = (
        commands.add_parser(name, help=text, description=text, epilog=_RESULTS, allow_abbrev=False)
        for name, text in [
            ("fit", "Fit one graph to a table, or one to each known group of rows."),
            ("mixture", "Cluster the rows and fit a graph to each cluster."),
            ("demo", "Fit the bundled daily returns of 24 stocks."),
        ]
    )
    for command in fit, mixture:
        add_table(command)
    add = fit.add_argument_group("model").add_argument
    add("--copula", action="store_true", help="use ranks: for ordinal, binary or skewed columns")
    add("--groups", metavar="NAME", help="the column that holds each row's group")
    add("--covariance", action="store_true", help="TABLE is a covariance or correlation matrix")
    add("--n", type=int, metavar="N", help="the number of rows behind that matrix")
    add = mixture.add_argument_group("model").add_argument
    add(
        "--components",
        type=_components,
        default="dp",
        metavar="K",
        help="a number, a range such as 1-5 to choose by BIC, or dp to learn it (default: dp)",
    )
    add("--max-clusters", type=int, default=8, metavar="N", help="the cap for dp (default: 8)")
    for command in fit, mixture, demo:
        _add_run(command)
    return parser
