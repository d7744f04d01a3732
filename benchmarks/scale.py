"""Whole jobs, each in a process of its own: time, memory, cores and growth."""

import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ggmsel
from benchmarks import peers
from benchmarks.common import (
    apart,
    bfi,
    fit,
    inversion_seconds,
    main,
    peak_gigabytes,
    pin,
    rms_gap,
    show,
    sparse_case,
    timed,
    user_table,
)
from ggmsel import metrics


def process(options: Namespace) -> None:
    """bfi's complete rows as a whole process, beside BDgraph at its default length and longer"""
    rows, records, answers = bfi(), [], []
    with tempfile.TemporaryDirectory() as folder:
        table, environment = Path(folder, "bfi.csv"), os.environ | {"XDG_CACHE_HOME": folder}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        pd.DataFrame(rows).add_prefix("item").to_csv(table, index=False)
        for seed, name in enumerate(["ggmsel fit, first run", "ggmsel fit, second run"]):
            out = Path(folder, str(seed))
            command = [sys.executable, "-m", "ggmsel", "fit", table, "--out", out, f"--seed={seed}"]
            _, seconds = timed(
                subprocess.run, command, env=environment, check=True, capture_output=True
            )
            answers.append(ggmsel.load(out / "fit.nc").edge_probability)
            records.append({"run": name, "seconds": seconds})
    for record in records:
        record["RMS gap between seeds"] = rms_gap(*answers)
    for length in (5000,) if options.quick else (5000, 100_000):
        runs = [timed(peers.run, "bdgraph", peers.scaled(rows), x, iter=length) for x in range(2)]
        records.append(
            {
                "run": f"bdgraph, {length:,} iterations",
                "seconds": np.mean([seconds for _, seconds in runs]),
                "RMS gap between seeds": rms_gap(*(x["probability"] for x, _ in runs)),
            }
        )
    show(records)


def _four_chains(one_core: bool) -> float:
    if one_core:
        pin()
    rows = sparse_case(100, 200)[0]
    fit(rows, warmup=0, draws=8)
    return min(timed(fit, rows, warmup=64, draws=256)[1] for _ in range(3))


def cores(options: Namespace) -> None:
    """a compiled fit of four chains at p = 100, on one core and on all"""
    one, every = (apart(_four_chains, one_core) for one_core in (True, False))
    show([{"cores": os.cpu_count(), "one, s": one, "all, s": every, "speed-up": one / every}])


def _whole_fit(rows: np.ndarray, truth: np.ndarray | None, settings: dict) -> dict[str, Any]:
    inversion, start = inversion_seconds(rows.shape[1]), time.process_time()
    result, seconds = timed(fit, rows, **settings)
    chains, warmup, draws = (result.settings[x] for x in ("chains", "warmup", "draws"))
    iteration = (time.process_time() - start) / (chains * (warmup + draws))
    edges, failed = result.edges(), result.diagnostics.query("not passed")
    return {
        "p": rows.shape[1],
        **{name: result.settings[name] for name in ("chains", "warmup", "draws", "moves")},
        "seconds": round(seconds),
        "inversions": round(seconds / inversion),
        "of the processor's for a chain's iteration": iteration / inversion,
        "peak GB": peak_gigabytes(),
        "edges": edges["selected"].sum(),
        "expected": round(edges["probability"].sum()),
        "share unsettled": 1 - edges["settled"].mean(),
        "MCC": "" if truth is None else metrics.mcc(result.graph(), truth),
        "failed checks": ", ".join(f"{x.check} {x.value:.3g}" for x in failed.itertuples()),
    }


def thousand(options: Namespace) -> None:
    """a default fit at p = 1,000 and n = 2,000, compilation included"""
    lengths = {"warmup": 16, "draws": 16} if options.quick else {}
    show([apart(_whole_fit, *sparse_case(1000, 2000), lengths)])


def mice(options: Namespace) -> None:
    """623 real genes, with Gaussian rows and the time of 50,000 inversions"""
    if (table := user_table(options, "mice.csv")) is not None:
        budget = (2000 if options.quick else 50_000) * inversion_seconds(table.shape[1])
        settings = {"tails": "gaussian", "time_budget": budget}
        show([apart(_whole_fit, table.to_numpy(), None, settings)])


def two_thousand(options: Namespace) -> None:
    """two chains at p = 2,000 and n = 4,000, given half an hour"""
    lengths = {"warmup": 4, "draws": 4} if options.quick else {"time_budget": 1800}
    show([apart(_whole_fit, *sparse_case(2000, 4000), {"chains": 2} | lengths)])


def _job(kind: str, count: int, draws: int, size: int) -> tuple[float, float]:
    """Seconds once compiled, and peak memory."""
    rng, rows = np.random.default_rng(0), sparse_case(size, count)[0]
    if kind == "gaps":
        rows[rng.random(rows.shape) < 0.05] = np.nan
    run = partial(fit, rows, copula=kind == "copula", chains=2, warmup=0)
    if kind == "mixture":
        labels = np.arange(count) % 2
        run = partial(ggmsel.fit_mixture, rows + 2 * labels[:, None], 2, init_labels=labels)
        run = partial(run, chains=2, warmup=0, progress=False)
    run(draws=8)
    return timed(run, draws=draws)[1], peak_gigabytes()


def growth(options: Namespace) -> None:
    """time and peak memory at ten times 500 rows, 256 draws and 20 variables, over the usual"""
    usual, records = np.array([500, 256, 20]), []
    for kind in ("complete",) if options.quick else ("complete", "gaps", "copula", "mixture"):
        seconds, memory = apart(_job, kind, *usual.tolist())
        records.append({"model": kind, "usual": f"{seconds:.2f} s, {memory:.2f} GB"})
        for name, factors in zip(
            ("rows", "draws", "variables"), 1 + 9 * np.eye(3, dtype=int), strict=True
        ):
            longer, larger = apart(_job, kind, *(usual * factors).tolist())
            records[-1][name] = f"{longer / seconds:.1f}, {larger / memory:.1f}"
    show(records)


if __name__ == "__main__":
    wide = thousand, mice, two_thousand
    main(__doc__, process, cores, growth, *wide)
