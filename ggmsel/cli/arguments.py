"""The commands and their flags."""

import argparse
from pathlib import Path
from typing import NoReturn

from ggmsel.__about__ import VERSION
from ggmsel.cli.check import add_check
from ggmsel.cli.models import CHAINS, add_graph_model, add_mixture_model
from ggmsel.cli.reading import add_table

_RESULTS = (
    "DIR gets report.html, network.png, edges.csv, further tables and fit.nc, which ggmsel.load "
    "opens. If a run is interrupted, the same command resumes it."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ggmsel: error: {message} (see {self.prog} --help)\n")


def rate(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise argparse.ArgumentTypeError("must lie between 0 and 1")
    return float(text)


def size(text: str) -> float:
    if not 0 <= float(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 0 and below 1")
    return float(text)


def _add_run(parser: argparse.ArgumentParser, has_evidence: bool) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--overwrite", action="store_true", help="replace earlier results in DIR")
    add(
        "--fdr",
        type=rate,
        metavar="RATE",
        help="select edges by false discovery rate (default: by probability above 0.5)",
    )
    add(
        "--min-size",
        type=size,
        default=0.0,
        metavar="R",
        help="count only edges whose partial correlation is further than this from zero",
    )
    if has_evidence:
        add(
            "--evidence", action="store_true", help="tell absent edges from undecided ones (slower)"
        )
        add(
            "--stability",
            action="store_true",
            help="fit again without parts of the sample, and compare the networks (much slower)",
        )
    add("--node-groups", type=Path, metavar="FILE", help="each variable and its group, for colours")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add = parser.add_argument_group("sampling").add_argument
    add("--seed", type=int, default=0, metavar="N", help="fixes the result (default: 0)")
    add("--chains", type=int, default=CHAINS, metavar="N", help="independent runs (default: 4)")
    add("--warmup", type=int, metavar="N", help="iterations to discard from each chain")
    add("--draws", type=int, metavar="N", help="iterations to keep (default: until chains agree)")
    add("--time-budget", type=float, metavar="SECONDS", help="then stop, with the draws so far")
    add(
        "--device",
        choices=["auto", "cpu", "gpu", "split"],
        help="split puts the rows on the GPU and the graphs on the CPU (default: what is fastest)",
    )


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
    for command in fit, demo:
        add_graph_model(command)
    add_mixture_model(mixture)
    add_check(commands)
    for command in fit, mixture, demo:
        _add_run(command, has_evidence=command is not mixture)
    return parser
