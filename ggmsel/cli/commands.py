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
from ggmsel.cli.knowledge import read_node_groups
from ggmsel.cli.models import fit_as_asked, named_columns, variables_of
from ggmsel.cli.reading import read
from ggmsel.errors import CheckpointError, ConvergenceWarning, DataError
from ggmsel.report.folder import FILES, write_folder
from ggmsel.report.sheets import Result
from ggmsel.results.result import was_interrupted
from ggmsel.tables.messages import with_flags


def _fit(table: pd.DataFrame, options: Namespace, checkpoint: Path) -> Result:
    run: dict[str, Any] = {x: getattr(options, x) for x in ("seed", "chains", "warmup", "draws")}
    run |= {} if options.time_budget is None else {"time_budget": options.time_budget}
    progress = not options.quiet and sys.stderr.isatty()
    return fit_as_asked(table, options, checkpoint=checkpoint, progress=progress, **run)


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
    """Print each warning on one line, and collect all but those about convergence."""
    notices: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        with suppress(BrokenPipeError):  # the fit goes on, and the report repeats the warning
            print("ggmsel: warning:", *with_flags(str(message)).split(), file=sys.stderr)
        if category is not ConvergenceWarning:
            notices.append(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        yield notices


def run(options: Namespace, command: str) -> None:
    """``command`` is the line that was typed, which the report repeats."""
    matplotlib.use("Agg")
    with _folder(options) as folder, _notices() as notices:
        checkpoint = folder / "checkpoint.nc"
        demo = options.command == "demo"
        table = datasets.stocks() if demo else read(options, named_columns(options))
        colours: Any = datasets.stock_sectors() if demo else None
        if options.node_groups is not None:
            colours = read_node_groups(options.node_groups, variables_of(table, options))
        result = _fit_or_resume(table, options, checkpoint)
        if was_interrupted(result):
            raise KeyboardInterrupt
        title = "Daily returns of 24 stocks" if demo else options.table.name
        write_folder(
            result,
            folder,
            title,
            options.fdr,
            notices,
            colours,
            min_size=options.min_size,
            command=command,
        )
        checkpoint.unlink(missing_ok=True)
    if not options.quiet:
        print(with_flags(result.summary()))
        print(f"\nPicture: {folder / 'network.png'}\nReport:  {folder / 'report.html'}")
