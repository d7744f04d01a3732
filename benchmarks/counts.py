"""Counts: false edges, the ranking of pairs beside two peers, convergence and cost."""

import argparse
import hashlib
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import lasso_path
from sklearn.metrics import average_precision_score

import ggmsel
from benchmarks import peers
from benchmarks.common import (
    apart,
    fit,
    main,
    peak_gigabytes,
    rms_gap,
    show,
    upper,
    user_table,
    with_error,
)

ROWS, SIZE, SPREAD, DEPTH_SPREAD = 400, 30, 1.5, 0.8
SHORT = {"chains": 2, "warmup": 200, "draws": 800}
PLN_PENALTIES = 0, 3, 10  # on other tables, 30 and above were far worse
Observe = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def rates(normals: np.ndarray, rng: np.random.Generator, level: float) -> np.ndarray:
    depths = rng.normal(0, DEPTH_SPREAD, (len(normals), 1))
    return np.exp(SPREAD * normals + rng.normal(level, 1.3, normals.shape[1]) + depths)


def poisson(normals: np.ndarray, rng: np.random.Generator, level: float) -> np.ndarray:
    return rng.poisson(rates(normals, rng, level))


def multinomial(normals: np.ndarray, rng: np.random.Generator, level: float) -> np.ndarray:
    """The totals are unrelated to the abundances."""
    expected = rates(normals, rng, level)
    totals = expected.sum(axis=1, keepdims=True)
    return rng.multinomial(rng.permutation(rng.poisson(totals[:, 0])), expected / totals)


def negative_binomial(normals: np.ndarray, rng: np.random.Generator, level: float) -> np.ndarray:
    """The variance is ``mean + mean**2 / 2``, which the model lacks."""
    return rng.poisson(rates(normals, rng, level) * rng.gamma(2, 1 / 2, normals.shape))


def with_margins(normals: np.ndarray, rng: np.random.Generator, real: np.ndarray) -> np.ndarray:
    """Each column has the quantiles of a real one, as in SpiecEasi's simulations."""
    chosen = np.sort(real[:, rng.choice(real.shape[1], normals.shape[1], replace=False)], axis=0)
    places = normals.argsort(axis=0).argsort(axis=0) * len(real) // len(normals)
    return np.take_along_axis(chosen, places, axis=0)


def simulated(
    observe: Observe, seed: int, rows: int = ROWS, size: int = SIZE
) -> tuple[np.ndarray, np.ndarray]:
    """Counts and their true edges. Tables are drawn until every column is seen in five rows."""
    rng = np.random.default_rng(seed)
    precision = ggmsel.simulate.precision("sparse", size, density=3 / size, seed=rng)
    spreads = np.sqrt(np.diagonal(np.linalg.inv(precision)))
    while True:
        counts = observe(ggmsel.simulate.rows(precision, rows, seed=rng) / spreads, rng)
        if np.count_nonzero(counts, axis=0).min() >= 5:
            return counts, upper(precision) != 0


def real_counts(options: argparse.Namespace, name: str) -> np.ndarray | None:
    table = user_table(options, f"{name}.csv")
    return None if table is None else table.filter(regex="(?i)otu|^E_").to_numpy()


def neighbourhood_selection(counts: np.ndarray) -> list[np.ndarray]:
    """The strength of each pair at each penalty, by the lasso on centred log-ratios."""
    logs = np.log(counts + 1.0)
    ratios, penalties = (
        peers.scaled(logs - logs.mean(1, keepdims=True)),
        np.geomspace(0.6, 0.01, 20),
    )
    slopes = np.zeros((len(penalties), SIZE, SIZE))
    for column in range(SIZE):
        others = np.arange(SIZE) != column
        path = lasso_path(ratios[:, others], ratios[:, column], alphas=penalties)[1]
        slopes[:, column, others] = np.abs(path.T)
    return [upper(np.maximum(x, x.T)) for x in slopes]


def pln_network(tables: list[np.ndarray]) -> list[list[np.ndarray]] | None:
    """Each table's partial correlations at each penalty. ``$GGMSEL_PLN_PYTHON`` runs the peer."""
    folder = peers.CACHE / f"pln-{'-'.join(map(str, PLN_PENALTIES))}"
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{hashlib.sha256(x.tobytes()).hexdigest()[:16]}.npz" for x in tables]
    if not all(path.exists() for path in paths):
        for path, table in zip(paths, tables, strict=True):
            np.save(path.with_suffix(".npy"), table)
        python = os.environ.get("GGMSEL_PLN_PYTHON", sys.executable)
        command = [
            python,
            Path(__file__).with_name("pln_network.py"),
            folder,
            *map(str, PLN_PENALTIES),
        ]
        if subprocess.run(command, check=False).returncode:
            return None
    return [
        [
            upper(np.abs(x) / np.sqrt(np.outer(*[np.diagonal(x)] * 2)))
            for x in np.load(path)["precisions"]
        ]
        for path in paths
    ]


def best_ranking(truth: np.ndarray, path: list[np.ndarray]) -> float:
    return max(average_precision_score(truth, np.nan_to_num(x)) for x in path)


def selected(result: ggmsel.Fit) -> np.ndarray:
    return upper(result.graph(fdr=0.05)) != 0


def cases(options: argparse.Namespace) -> dict[str, Observe]:
    named: dict[str, Observe] = {
        "Poisson, deep": partial(poisson, level=7),
        "Negative binomial": partial(negative_binomial, level=0.5),
        "Multinomial": partial(multinomial, level=-1.3),
        "Poisson, shallow": partial(poisson, level=-2.7),
    }
    if (real := real_counts(options, "amgut")) is not None:
        named["Margins of amgut"] = partial(with_margins, real=real)
    return named


def recovery(options: argparse.Namespace) -> None:
    """False edges at fdr=0.05, and average precision beside each peer at its best penalty."""
    records = []
    for name, observe in cases(options).items():
        tables, truths = zip(
            *(simulated(observe, x) for x in range(2 if options.quick else 10)), strict=True
        )
        fits = [fit(table, counts=True, **SHORT) for table in tables]
        found, rankings = (
            np.array(list(map(selected, fits))),
            [[upper(x.edge_probability)] for x in fits],
        )
        paths = {
            "ggmsel": rankings,
            "PlnNetwork": pln_network(list(tables)),
            "log-ratios": list(map(neighbourhood_selection, tables)),
        }
        record = {
            "counts": name,
            "zeros": f"{np.mean(np.array(tables) == 0):.0%}",
            "false / selected": f"{np.sum(found & ~np.array(truths))} / {found.sum()}",
            "true edges": np.sum(truths),
        }
        for method, own in paths.items():
            record[method] = (
                "-" if own is None else with_error(list(map(best_ranking, truths, own)))
            )
        records.append(record)
    show(records)


def sparsest(options: argparse.Namespace) -> None:
    """False edges at 80% zeros on further tables, from short chains and from their extensions."""
    records = []
    for seed in range(10, 12 if options.quick else 30):
        table, truth = simulated(partial(poisson, level=-2.7), seed)
        short = fit(table, counts=True, **SHORT)
        for result in short, short.extend(2 * SHORT["draws"], progress=False):
            found, probability = selected(result), upper(result.edge_probability)
            records.append(
                {
                    "draws": result.settings["draws"],
                    "selected": found.sum(),
                    "false": np.sum(found & ~truth),
                    "expected false": np.sum(1 - probability[found]),
                }
            )
    show(pd.DataFrame(records).groupby("draws", as_index=False).sum().astype(object))


def independence(options: argparse.Namespace) -> None:
    """Edges at fdr=0.05 among independent columns that share the depths of real samples."""
    if (real := real_counts(options, "oaks")) is None:
        return
    records = []
    for name, spread in ("Poisson", 0.0), ("Poisson-lognormal", 1.0):
        found = []
        for seed in range(2 if options.quick else 10):
            rng = np.random.default_rng(seed)
            depths = rng.choice(real.sum(axis=1), (ROWS, 1)) / real.sum(axis=1).mean()
            logs = rng.normal(0, 1.3, SIZE) + spread * rng.standard_normal((ROWS, SIZE))
            found.append(
                selected(fit(rng.poisson(depths * np.exp(logs)), counts=True, **SHORT)).sum()
            )
        records.append({"counts": name, "most edges": max(found), "edges in all": sum(found)})
    show(records)


def _accuracy(result: ggmsel.Fit, truth: np.ndarray) -> dict:
    found = selected(result)
    return {
        "converged": result.converged,
        "false / selected": f"{np.sum(found & ~truth)} / {found.sum()}",
        "average precision": average_precision_score(truth, upper(result.edge_probability)),
    }


def approximation(options: argparse.Namespace) -> None:
    """method="ep" beside the exact sampler, and alone on wide tables."""
    tables = [(*shape, level) for shape in [(ROWS, SIZE), (600, 300)] for level in (1.0, -1.3)]
    for rows, size, level in tables[: 1 if options.quick else None]:
        table, truth = simulated(partial(poisson, level=level), 30, rows, size)
        print(f"{rows} x {size}, {np.mean(table == 0):.0%} zeros, {truth.sum()} true edges\n")
        try:
            quick = fit(table, counts=True, method="ep")
        except ggmsel.DataError as error:
            print(error, "\n")
            continue
        records = [{"method": "ep"} | _accuracy(quick, truth)]
        if size == SIZE:
            exact = fit(table, counts=True, **SHORT | {"draws": 2_400})
            records.append({"method": "exact"} | _accuracy(exact, truth))
            print(f"RMS gap: {rms_gap(quick.edge_probability, exact.edge_probability):.3f}\n")
        show(records)


def _default_fit(table: object, arguments: dict) -> dict:
    start, result = time.process_time(), fit(table, counts=True, **arguments)
    pairs = result.edges()
    return {
        "converged": result.converged,
        "draws": result.settings["draws"],
        "edges": int(selected(result).sum()),
        "unsettled pairs": f"{np.sum(~pairs['settled'])} / {len(pairs)}",
        "CPU, s": time.process_time() - start,
        "GB": peak_gigabytes(),
    }


def convergence(options: argparse.Namespace) -> None:
    """Default fits of two real tables, each in a new process."""
    if (table := real_counts(options, "amgut")) is not None:
        show([{"table": "amgut"} | apart(_default_fit, table, {})])
    if (oaks := user_table(options, "oaks.csv")) is not None:
        depth = {"offset_bacteria": "b_*", "offset_fungi": "*"}
        arguments = {"depth": depth, "covariates": ["tree"]}
        table = oaks.drop(columns=["branch", "orientation", "distTOground", "pmInfection"])
        show([{"table": "oaks"} | apart(_default_fit, table, arguments)])


def cost(options: argparse.Namespace) -> None:
    """CPU milliseconds for an iteration of one chain, beside the copula's on the same table."""
    records: list[dict] = []
    for rows in (ROWS,) if options.quick else (2_000, 20_000):
        table, seconds = simulated(partial(poisson, level=-1.3), 0, rows)[0], {}
        draws = min(max(200_000 // rows, 24), 100)
        for name in "counts", "copula":
            result = fit(table, chains=1, warmup=24, draws=8, **{name: True})
            times = []
            for length in 8, 8 + 2 * draws:  # the difference leaves out the summaries
                start = time.process_time()
                result.extend(length, progress=False)
                times.append(time.process_time() - start)
            seconds[name] = 1000 * (times[1] - times[0]) / (2 * draws)
        growth = seconds["counts"] / (records[0] if records else seconds)["counts"]
        ratio = seconds["counts"] / seconds["copula"]
        records.append({"rows": rows, **seconds, "ratio": ratio, "growth": growth})
    show(records)


if __name__ == "__main__":
    main(__doc__, recovery, sparsest, independence, approximation, convergence, cost, one_core=True)
