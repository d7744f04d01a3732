"""How long a user waits for default fits, each timed in a new process on all the cores.

The yardstick is an earlier release, from the checkout given as ``--release``, or ssgraph. These
sections run under `benchmarks.speed`.
"""

import json
import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.common import bfi, show, sparse_case, timed, user_table

HERE = Path(__file__).parents[1]
_CORES = os.sched_getaffinity(0)  # read before `common.pin` narrows them
_SCRIPT = """
import json, sys, time
import numpy as np
import ggmsel

for path, options in json.loads(sys.argv[1]):
    start = time.perf_counter()
    fit = ggmsel.fit(np.load(path), progress=False, **options)
    seconds = time.perf_counter() - start
    np.save(path, fit.edge_probability)
    report = {name: fit.settings[name] for name in ("tails", "moves", "warmup", "draws")}
    report |= {"converged": bool(fit.converged), "CPU seconds": time.process_time()}
    print(json.dumps(report | {"in fit": seconds}))
"""


@contextmanager
def all_cores() -> Iterator[None]:
    """Let the threads and processes started here use every core."""
    pinned = os.sched_getaffinity(0)
    os.sched_setaffinity(0, _CORES)
    try:
        yield
    finally:
        os.sched_setaffinity(0, pinned)


def process(
    checkout: Path, *fits: tuple[np.ndarray, dict[str, Any]], cache: str = "off"
) -> tuple[list[dict[str, Any]], float]:
    """Make the fits in one new process. Returns a report on each, and the process's seconds.

    A report's CPU seconds count from the start of the process.
    """
    unset = "JAX_COMPILATION_CACHE_DIR", "XLA_FLAGS"
    variables = {name: value for name, value in os.environ.items() if name not in unset}
    variables |= {"PYTHONPATH": str(checkout.resolve()), "GGMSEL_CACHE": cache}
    with tempfile.TemporaryDirectory() as folder, all_cores():
        calls = [(f"{folder}/{index}.npy", options) for index, (_, options) in enumerate(fits)]
        for (path, _), (rows, _) in zip(calls, fits, strict=True):
            np.save(path, rows)
        command = [sys.executable, "-W", "ignore", "-c", _SCRIPT, json.dumps(calls)]
        output, seconds = timed(subprocess.check_output, command, cwd=folder, env=variables)
        lines = zip(output.splitlines(), calls, strict=True)
        return [json.loads(x) | {"probability": np.load(path)} for x, (path, _) in lines], seconds


def _described(report: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in report.items() if name not in ("probability", "in fit")}


def _has_release(options: Namespace) -> bool:
    if options.release is None:
        print("(skipped: needs a checkout of an earlier version as --release)\n")
    return options.release is not None


def _whole_and_later(reports: list[dict[str, Any]], seconds: float) -> np.ndarray:
    """Seconds and CPU seconds (columns) of a process without its second fit, and of that fit."""
    first, second = reports
    later = second["in fit"], second["CPU seconds"] - first["CPU seconds"]
    return np.array([(seconds - later[0], first["CPU seconds"]), later])


def small(options: Namespace) -> None:
    """a default fit of 500 rows of bfi, over the release's"""
    if not _has_release(options):
        return
    rows = bfi()[:500]
    fits = (rows, {}), (rows[:, :-1], {})
    old = _whole_and_later(*process(options.release, *fits))
    with tempfile.TemporaryDirectory() as cache:
        first = _whole_and_later(*process(HERE, *fits, cache=cache))
        [report], seconds = process(HERE, fits[0], cache=cache)
    cases = [
        ("whole process, nothing cached", first[0], old[0], 0.7),
        ("whole process, the second time", np.array([seconds, report["CPU seconds"]]), old[0], 0.4),
        ("one column fewer, same process", first[1], old[1], 0.3),
    ]
    names = "fit", "seconds", "CPU seconds", "ratio", "ratio of CPU time", "target"
    records = [(name, *ours, *ours / theirs, target) for name, ours, theirs, target in cases]
    show([dict(zip(names, record, strict=True)) for record in records])


def ssgraph_agreement(rows: np.ndarray, length: int, patience: float) -> dict[str, float]:
    """Double two chains, run side by side, until they agree within 0.15. The last pair is timed."""
    while True:
        with all_cores(), ThreadPoolExecutor(2) as pool:
            chains = pool.map(partial(peers.run, "ssgraph", rows, iter=length), (0, 1))
            (first, second), seconds = timed(list, chains)
        gap = np.abs(first["probability"] - second["probability"]).max()
        if gap <= 0.15 or seconds >= patience:
            return {"ssgraph's sweeps": length, "its gap": gap, "its seconds": seconds}
        length *= 2


def _against_ssgraph(rows: np.ndarray, length: int, options: Namespace) -> None:
    """A default fit of Gaussian rows, which ssgraph's are too. The target is a ratio of 0.5."""
    [report], seconds = process(HERE, (rows, {"tails": "gaussian"}))
    record = _described(report) | {"seconds": seconds}
    if peers.installed("ssgraph"):
        record |= ssgraph_agreement(peers.scaled(rows), length, 5 if options.quick else 50)
        record["ratio"] = seconds / record["its seconds"]
    show([record])


def wdbc(options: Namespace) -> None:
    """wdbc's 30 columns as a whole process, over two chains of ssgraph"""
    _against_ssgraph(peers.cached("wdbc")["rows"], 25_000, options)


def satellite(options: Namespace) -> None:
    """the satellite's 36 pixels as a whole process, over two chains of ssgraph"""
    if (table := user_table(options, "satellite.csv")) is not None:
        _against_ssgraph(table.to_numpy(float), 25_000, options)


def sonar(options: Namespace) -> None:
    """Sonar's 60 bands as a whole process, over two chains of ssgraph"""
    _against_ssgraph(peers.cached("mlbench", name="Sonar")["rows"], 5000, options)


def seeds(options: Namespace) -> None:
    """two seeds' fits of wdbc with every default; the target is a gap of 0.15, both converged"""
    rows = peers.cached("wdbc")["rows"]
    reports, _ = process(HERE, *((rows, {"seed": seed}) for seed in range(2)))
    gap = np.abs(reports[0]["probability"] - reports[1]["probability"]).max()
    show([_described(x) | {"seconds": x["in fit"], "largest gap": gap} for x in reports])


def wide(options: Namespace) -> None:
    """a default fit at p = 1,000 (400 if quick) and n = 2p; the target is 0.3 of the release's"""
    if not _has_release(options):
        return
    size = 400 if options.quick else 1000
    rows = sparse_case(size, 2 * size)[0]
    ([new], seconds), ([old], before) = (process(x, (rows, {})) for x in (HERE, options.release))
    show(
        [
            {"version": "this"} | _described(new) | {"seconds": seconds, "ratio": seconds / before},
            {"version": "release"} | _described(old) | {"seconds": before, "ratio": 1.0},
        ]
    )


SECTIONS = small, wdbc, satellite, sonar, seeds, wide
