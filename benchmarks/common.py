"""What the benchmarks share: options, real tables, quiet fits and Markdown output."""

import argparse
import multiprocessing
import os
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import ggmsel
from benchmarks import peers

Section = Callable[[argparse.Namespace], None]


def main(description: str | None, *sections: Section, one_core: bool = False) -> None:
    """Run the sections named on the command line, or all of them."""
    named = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(named)}")
    parser.add_argument("--quick", action="store_true", help="fewer and smaller cases")
    parser.add_argument("--device", default="cpu", help="a JAX platform, such as cpu or cuda")
    parser.add_argument("--data", type=Path, help="a folder of tables; see docs/benchmarks.md")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier version to beat")
    parser.add_argument("--only", action="append", help="a case to run, by name; may be repeated")
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for figures")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(named):
        parser.error(f"unknown sections: {sorted(unknown)}")
    jax.config.update("jax_platforms", ",".join(dict.fromkeys([options.device, "cpu"])))
    os.environ["JAX_PLATFORMS"] = jax.config.jax_platforms  # for child processes
    if one_core:
        pin()
    warnings.simplefilter("ignore")
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}\n")
    for name in options.sections or named:
        print(f"## {name}: {named[name].__doc__.splitlines()[0]}\n", flush=True)
        named[name](options)


def pin() -> None:
    """Keep this process and its children on one core. Call it before JAX starts its threads."""
    core = max(os.sched_getaffinity(0))
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), {core})
    threadpool_limits(1)


def show(records: Any) -> None:
    table = pd.DataFrame(records).map(lambda x: f"{x:.3g}" if isinstance(x, float) else str(x))
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    print(*("| " + " | ".join(map(str, line)) + " |" for line in lines), "", sep="\n", flush=True)


def with_error(values: Any, digits: int = 2) -> str:
    """The mean, with its standard error in brackets."""
    return f"{np.nanmean(values):.{digits}f} ({pd.Series(values).sem():.{digits}f})"


def fit(data: Any, **options: Any) -> ggmsel.Fit:
    return ggmsel.fit(data, progress=False, **options)


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call ``function`` in a new process, so that its peak memory and its cores are its own."""
    context, quiet = multiprocessing.get_context("spawn"), warnings.simplefilter
    with ProcessPoolExecutor(1, context, quiet, ("ignore",)) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def inversion_seconds(size: int) -> float:
    """Of `numpy.linalg.inv` on one core."""
    matrix = np.eye(size) + 0.1
    with threadpool_limits(1):
        return min(timed(np.linalg.inv, matrix)[1] for _ in range(max(5, 2000 // size)))


def upper(matrix: Any) -> np.ndarray:
    return np.asarray(matrix)[np.triu_indices(len(matrix), 1)]


def rms_gap(first: Any, second: Any) -> float:
    return float(np.sqrt(np.mean((upper(first) - upper(second)) ** 2)))


def sparse_case(
    size: int, rows: int, seed: int = 0, degree: int = 3
) -> tuple[np.ndarray, np.ndarray]:
    """Rows and their precision, for a random graph of that mean degree."""
    precision = ggmsel.simulate.precision("sparse", size, density=degree / (size - 1), seed=seed)
    return peers.scaled(ggmsel.simulate.rows(precision, rows, seed=seed + 1)), precision


def user_table(options: argparse.Namespace, name: str) -> pd.DataFrame | None:
    """A table that may not be redistributed, from the ``--data`` folder."""
    if options.data is None or not (options.data / name).exists():
        print(f"(skipped: needs {name} in the --data folder)\n")
        return None
    return pd.read_csv(options.data / name)


def stock_returns(count: int) -> np.ndarray:
    """Daily log returns of huge's first stocks in three sectors, without the days of splits."""
    returns = np.diff(np.log(peers.cached("stocks")["rows"][:, :count]), axis=0)
    return returns[(np.abs(returns) < 0.3).all(axis=1)]


def bfi(complete: bool = True) -> np.ndarray:
    rows = peers.cached("bfi")["rows"]
    return rows[~np.isnan(rows).any(axis=1)] if complete else rows
