"""Read, fit and write, as the flags ask."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from ggmsel import datasets
from ggmsel.cli.knowledge import read_node_groups
from ggmsel.cli.models import fit_as_asked, named_columns, variables_of
from ggmsel.cli.reading import read_with_facts
from ggmsel.cli.rerun import command_like
from ggmsel.driver import InterruptionWarning
from ggmsel.errors import CheckpointError, ConvergenceWarning, DataError
from ggmsel.report.advice import Origin
from ggmsel.report.folder import FILES, prepare, set_aside, write_folder
from ggmsel.report.sheets import Result
from ggmsel.results.result import unannounced
from ggmsel.storage import disk
from ggmsel.tables.answers.numbering import read_numbered_scales
from ggmsel.tables.messages import with_flags


def _fit(table: pd.DataFrame, options: Namespace, checkpoint: Path) -> Result:
    run: dict[str, Any] = {x: getattr(options, x) for x in ("seed", "chains", "warmup", "draws")}
    run |= {x: y for x in ("time_budget", "device") if (y := getattr(options, x)) is not None}
    progress = not options.quiet and sys.stderr.isatty()
    return fit_as_asked(table, options, checkpoint=checkpoint, progress=progress, **run)


def _fit_or_resume(table: pd.DataFrame, options: Namespace, checkpoint: Path) -> Result:
    try:
        return _fit(table, options, checkpoint)
    except CheckpointError as error:
        if not options.overwrite:
            raise DataError(f"{error} Or pass --overwrite to set it aside.") from error
    set_aside(checkpoint)
    return _fit(table, options, checkpoint)


def _check_earlier_results(options: Namespace) -> None:
    earlier = [options.out / name for name in FILES if (options.out / name).exists()]
    for given in vars(options).values():
        if isinstance(given, Path) and given.resolve() in map(Path.resolve, earlier):
            raise ValueError(f"The results would replace {given} itself. Choose another --out.")
    if earlier and not options.overwrite:
        raise ValueError(f"{earlier[0]} exists. Choose another --out, or pass --overwrite.")


@contextmanager
def _folder(options: Namespace) -> Iterator[Path]:
    """The folder for the results, checked and locked before any work.

    A failed run leaves no empty one.
    """
    folder: Path = options.out
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out must name a folder, but {folder} is a file.")
    new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with disk.sole_writer(folder):
            _check_earlier_results(options)
            prepare(folder)
            yield folder
    finally:
        if new:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def _told_how_to_finish(checkpoint: Path | None) -> Iterator[None]:
    """Once the first file is written, the same command needs --overwrite."""
    advice = "Repeat the command with --overwrite to write the results."
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(advice) from None
    except OSError as error:
        kept = f" The draws are kept in {checkpoint}." * bool(checkpoint and checkpoint.exists())
        raise OSError(f"{str(error).removesuffix('.')}.{kept} {advice}") from error


@contextmanager
def _notices() -> Iterator[list[str]]:
    """Print each warning on one line, and collect all but those about convergence."""
    notices: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        with suppress(OSError):  # the fit goes on, and the report repeats the warning
            print("ggmsel: warning:", *with_flags(str(message)).split(), file=sys.stderr)
        if category is not ConvergenceWarning:
            notices.append(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        warnings.simplefilter("error", InterruptionWarning)  # the command writes no partial result
        try:
            yield notices
        except InterruptionWarning:
            raise KeyboardInterrupt from None


def run(options: Namespace) -> str:
    """Write the results, and return what to print."""
    matplotlib.use("Agg")
    with _folder(options) as folder, _notices() as notices:
        checkpoint = folder / "checkpoint.nc"
        demo = options.command == "demo"
        table, facts = (
            (datasets.stocks(), {}) if demo else read_with_facts(options, named_columns(options))
        )
        table = read_numbered_scales(table)
        colours: Any = datasets.stock_sectors() if demo else None
        if options.node_groups is not None:
            colours = read_node_groups(options.node_groups, variables_of(table, options))
        with unannounced() as unchecked:
            result = _fit_or_resume(table, options, checkpoint)
        # An approximation keeps no checkpoint, so any that lies there is another run's.
        own = checkpoint if result.settings["method"] == "mcmc" else None
        title = "Daily returns of 24 stocks" if demo else options.table.name
        command = partial(command_like, options)
        origin = Origin(command, options.time_budget, facts.get("left out", ""))
        with _told_how_to_finish(own):
            write_folder(
                result,
                folder,
                title,
                options.fdr,
                notices,
                colours,
                min_size=options.min_size,
                origin=origin,
                evidence=getattr(options, "evidence", False),
                stability=getattr(options, "stability", False),
                unchecked=unchecked,
            )
        if own is not None:
            own.unlink(missing_ok=True)
    if options.quiet:
        return ""
    places = f"Picture: {folder / 'network.png'}\nReport:  {folder / 'report.html'}"
    return f"{with_flags(result.summary())}\n\n{places}\n"
