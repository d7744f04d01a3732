"""Read, fit and write, as the flags ask."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from ggmsel import datasets
from ggmsel.cli.reading import read
from ggmsel.errors import CheckpointError, ConvergenceWarning, DataError
from ggmsel.fitting import fit, fit_groups, fit_mixture
from ggmsel.report.folder import FILES, write_folder
from ggmsel.report.sheets import Result
from ggmsel.results.result import was_interrupted


def _fit(table: pd.DataFrame, options: Namespace, checkpoint: Path) -> Result:
    run: dict[str, Any] = {x: getattr(options, x) for x in ("seed", "chains", "warmup", "draws")}
    run |= {"checkpoint": checkpoint, "progress": not options.quiet and sys.stderr.isatty()}
    if options.command == "demo":
        return fit(table, **run)
    if options.command == "mixture":
        return fit_mixture(table, options.components, max_clusters=options.max_clusters, **run)
    if options.covariance != (options.n is not None):
        raise ValueError("--covariance and --n go together: give both or neither.")
    if options.covariance and (options.copula or options.groups is not None):
        raise ValueError("--copula and --groups need the rows themselves, not --covariance.")
    if options.covariance:
        return fit(covariance=table, n=options.n, **run)
    if options.groups is not None:
        return fit_groups(table, options.groups, copula=options.copula, **run)
    return fit(table, copula=options.copula, **run)


def _fit_or_resume(table: pd.DataFrame, options: Namespace, checkpoint: Path) -> Result:
    try:
        return _fit(table, options, checkpoint)
    except CheckpointError as error:
        if not options.overwrite:
            raise DataError(f"{error} Or pass --overwrite to discard it.") from error
    checkpoint.unlink()
    return _fit(table, options, checkpoint)


@contextmanager
def _folder(options: Namespace) -> Iterator[Path]:
    """The folder for the results, checked before any work; a failed run leaves no empty one."""
    folder: Path = options.out
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out must name a folder, but {folder} is a file.")
    earlier = [folder / name for name in FILES if (folder / name).exists()]
    if "table" in options and options.table.resolve() in map(Path.resolve, earlier):
        raise ValueError(f"The results would replace {options.table} itself. Choose another --out.")
    if earlier and not options.overwrite:
        raise ValueError(f"{earlier[0]} exists. Choose another --out, or pass --overwrite.")
    new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield folder
    finally:
        if new:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def _notices() -> Iterator[list[str]]:
    """Print each warning on one line, and collect those that a summary does not repeat."""
    notices: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        print("ggmsel: warning:", *str(message).split(), file=sys.stderr)
        if category is not ConvergenceWarning:
            notices.append(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        yield notices


def run(options: Namespace) -> None:
    matplotlib.use("Agg")
    with _folder(options) as folder, _notices() as notices:
        checkpoint = folder / "checkpoint.nc"
        demo = options.command == "demo"
        table = datasets.stocks() if demo else read(options, [getattr(options, "groups", None)])
        result = _fit_or_resume(table, options, checkpoint)
        if was_interrupted(result):
            raise KeyboardInterrupt
        title = "Daily returns of 24 stocks" if demo else options.table.name
        sectors = datasets.stock_sectors() if demo else None
        write_folder(result, folder, title, options.fdr, notices, sectors)
        checkpoint.unlink()
    if not options.quiet:
        print(result.summary())
        print(f"\nPicture: {folder / 'network.png'}\nReport:  {folder / 'report.html'}")
