"""Mixtures on real and simulated tables, beside mclust and teigen."""

from argparse import Namespace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import ggmsel
from benchmarks import labelled, peers
from benchmarks.common import fit, main, show, sparse_case, timed, upper, user_table
from ggmsel import metrics, simulate
from ggmsel.draws.partitions import central_partition

fit_mixture = partial(ggmsel.fit_mixture, progress=False)


def described(result: ggmsel.Mixture, truth: np.ndarray) -> dict[str, object]:
    return {
        "sizes": np.bincount(result.labels).tolist(),
        "clusters (probability)": ", ".join(
            f"{k} ({x:.2f})" for k, x in result.cluster_count.items()
        ),
        "adjusted Rand": adjusted_rand_score(truth, result.labels),
        "by chain": " ".join(
            f"{adjusted_rand_score(truth, central_partition(x, result._slots)):.2f}"
            for x in result._clusters.store["labels"]
        ),
        "draws": result.settings["draws"],
        "converged": result.converged,
    }


def rival(rows: np.ndarray, truth: np.ndarray, **options: object) -> dict[str, float]:
    labels = peers.cached("mclust", peers.scaled(rows), **options)["labels"]
    return {"mclust's": adjusted_rand_score(truth, labels)}


def golub(options: Namespace) -> None:
    """default fits of the leukaemia table from one cluster and from six random ones"""
    if (table := user_table(options, "golub50.csv")) is None:
        return
    rows, truth = table.drop(columns=["patient", "subtype"]), table["subtype"]
    starts = {
        "one": np.zeros(len(rows)),
        "six": np.random.default_rng(0).integers(6, size=len(rows)),
    }
    length = {"chains": 2, "draws": 256} if options.quick else {}
    fits = [
        fit_mixture(rows, init_labels=x, seed=i, **length) for i, x in enumerate(starts.values())
    ]
    extra = rival(rows.to_numpy(), truth)
    extra["co-clustering gap"] = np.abs(fits[0].coclustering - fits[1].coclustering).mean()
    show(
        {"start": name} | described(x, truth) | extra for name, x in zip(starts, fits, strict=True)
    )
    options.out.mkdir(exist_ok=True)
    fits[0].save(options.out / "golub.nc")
    ggmsel.plot.networks(fits[0])[0].figure.savefig(options.out / "golub.png", dpi=90)


def scored(name: str, folder: Path, told: bool, transform: bool, seed: int) -> dict[str, Any]:
    """One fit of a labelled table, beside the peers'."""
    rows, truth = labelled.table(name, folder)
    count, score = int(truth.max()) + 1, partial(adjusted_rand_score, truth)
    result = fit_mixture(rows, count if told else "dp", transform=transform, seed=seed)
    record = {
        "held out": name in labelled.HELD_OUT,
        "transform": transform,
        "table": name,
        "adjusted Rand": score(result.labels),
        "clusters": result.labels.max() + 1,
        "converged": result.converged,
        "draws": result.settings["draws"],
        "mclust": score(labelled.mclust(rows, count if told else None)),
    }
    return record | ({"teigen": score(labelled.teigen(rows, count))} if told else {})


def _scores(options: Namespace, told: bool) -> None:
    """Each table's means over the seeds, and then each half's."""
    if options.data is None:
        print("(skipped: needs the --data folder)\n")
        return
    names, seeds = labelled.DEVELOPED_ON + labelled.HELD_OUT, range(1 if options.quick else 3)
    records = pd.DataFrame(
        scored(name, options.data, told, transform, seed)
        for name, transform, seed in product(names, (False, True), seeds)
    )
    for keys in ["held out", "transform", "table"], ["held out", "transform"]:
        show(records.groupby(keys).mean(numeric_only=True).reset_index())


def told(options: Namespace) -> None:
    """adjusted Rand on labelled tables, given the number of classes"""
    _scores(options, True)


def untold(options: Namespace) -> None:
    """the same under the process, beside mclust's choice by BIC"""
    _scores(options, False)


def cost(options: Namespace) -> None:
    """seconds for a first fit, compiling included, and for ten times the rows"""
    records = []
    for name in ("iris", "wine", "crabs") if options.data else ():
        rows, truth = labelled.table(name, options.data)
        calls = {
            "one graph": partial(fit, rows),
            "finite": partial(fit_mixture, rows, int(truth.max()) + 1),
            "process": partial(fit_mixture, rows),
        }
        jax.clear_caches()
        records.append({"table": name} | {x: timed(call)[1] for x, call in calls.items()})
    show(records or [{"table": "(skipped: needs the --data folder)"}])
    records = []
    for count in 2000, 20_000:
        rows = sparse_case(10, count)[0] + 3 * (np.arange(count) % 2)[:, None]
        call = partial(fit_mixture, rows, 2, chains=2, warmup=100, draws=100)
        records.append({"rows": count, "first": timed(call)[1], "compiled": timed(call)[1]})
    show(records)


def shapes(options: Namespace) -> None:
    """the process on 300 simulated rows of 10 variables, or of 30 for five clusters"""
    graphs = [simulate.precision("banded", 10), 2 * np.eye(10) - simulate.precision("banded", 10)]
    two = np.vstack([simulate.rows(x, 150, seed=seed) for seed, x in enumerate(graphs)])
    means = np.random.default_rng(0).normal(0, 0.8, (5, 30))
    five = np.vstack([x + sparse_case(30, 60, 2 * k)[0] for k, x in enumerate(means)])
    weights = np.random.default_rng(0).chisquare(4, (300, 1)) / 4
    cases = {
        "equal means, two graphs": (two, np.arange(300) // 150),
        "one Gaussian": (sparse_case(10, 300)[0], np.zeros(300)),
        "one Student-t cloud": (sparse_case(10, 300)[0] / np.sqrt(weights), np.zeros(300)),
        "five clusters": (five, np.arange(300) // 60),
    }
    show(
        {"table": name} | described(fit_mixture(rows), truth) | rival(rows, truth)
        for name, (rows, truth) in cases.items()
    )


def selected_precision(rows: np.ndarray) -> np.ndarray:
    """A fit's mean precision without its unselected edges, kept positive definite."""
    result = fit(rows, chains=1, warmup=100, draws=200, sampler="griddy")
    precision = result.precision.to_numpy() * (
        result.graph().to_numpy() | np.eye(rows.shape[1], dtype=bool)
    )
    diagonal = np.diag(precision)
    lowest = np.linalg.eigvalsh(precision / np.sqrt(np.outer(diagonal, diagonal)))[0]
    return precision + max(0.05 - lowest, 0) * np.diag(diagonal)


def errors(precision: np.ndarray, graph: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    found, true = upper(graph) != 0, upper(truth) != 0
    return {
        "K-L": metrics.kl_loss(precision, truth),
        "false, of pairs": np.mean(found & ~true),
        "missed, of pairs": np.mean(true & ~found),
        "missed, of edges": np.mean(~found[true]),
    }


def oracle_graph(rows: np.ndarray, truth: np.ndarray, level: float = 0.005) -> np.ndarray:
    """Test each pair at the paper's false positive rate, knowing the labels and all other edges."""
    covariance, size = np.cov(rows.T), len(truth)
    graph = np.zeros((size, size), bool)
    for pair in zip(*np.triu_indices(size, 1), strict=True):
        given = min((np.setdiff1d(np.flatnonzero(truth[x]), pair) for x in pair), key=len)
        inverse = np.linalg.inv(covariance[np.ix_(*[[*pair, *given]] * 2)])
        score = np.arctanh(inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1]))
        graph[pair] = abs(score) * np.sqrt(len(rows) - len(given) - 3) > stats.norm.isf(level / 2)
    return graph


def simulations(options: Namespace) -> None:
    """five replicates of rows drawn from the subtypes' fitted graphs

    The paper's row counts are read as per cluster. For p = 100 each graph is laid out twice.
    """
    if (table := user_table(options, "golub50.csv")) is None:
        return
    subtypes = {name: x.iloc[:, 2:].to_numpy() for name, x in table.groupby("subtype")}
    fitted, records = [selected_precision(rows) for rows in subtypes.values()], []
    for copies, seed in product((1,) if options.quick else (1, 2), range(5)):
        count = 100 * copies
        truths = [np.kron(np.eye(copies), x) for x in fitted]
        means = [np.tile(x.mean(axis=0), copies) for x in subtypes.values()]
        parts = [means[k] + simulate.rows(truths[k], count, seed=2 * seed + k) for k in range(2)]
        ours = fit_mixture(np.vstack(parts), 2, chains=2, draws=256, seed=seed)
        score = adjusted_rand_score(np.arange(2 * count) // count, ours.labels)
        for k, (name, truth) in enumerate(zip(subtypes, truths, strict=True)):
            own = ours.components[np.bincount(ours.labels[k * count : (k + 1) * count]).argmax()]
            roots, true = np.sqrt(np.diag(truth)), upper(truth) != 0
            records.append(
                {"p": len(truth), "cluster": name, "edges": true.sum(), "adjusted Rand": score}
                | {"median edge": np.median(np.abs(upper(truth / np.outer(roots, roots)))[true])}
                | errors(own.precision, own.graph(), truth)
                | {"the oracle misses": np.mean(~upper(oracle_graph(parts[k], truth))[true])}
            )
    show(pd.DataFrame(records).groupby(["p", "cluster"]).mean().reset_index())


if __name__ == "__main__":
    main(__doc__, told, untold, golub, shapes, simulations, cost)
