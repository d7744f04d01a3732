"""Mixtures on real and simulated tables, beside mclust."""

from argparse import Namespace
from functools import partial

import numpy as np
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

import ggmsel
from benchmarks import peers
from benchmarks.common import fit, main, show, sparse_case, user_table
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


def wine(options: Namespace) -> None:
    """the three cultivars, with three components"""
    rows, truth = load_wine(return_X_y=True)
    fits = [fit_mixture(rows, 3, seed=seed) for seed in range(1 if options.quick else 3)]
    show(described(x, truth) | rival(rows, truth, G=3) for x in fits)


def shapes(options: Namespace) -> None:
    """the process on 300 simulated rows of 10 variables, or of 30 for five clusters"""
    graphs = [simulate.precision("banded", 10), 2 * np.eye(10) - simulate.precision("banded", 10)]
    two = np.vstack([simulate.rows(x, 150, seed=seed) for seed, x in enumerate(graphs)])
    means = np.random.default_rng(0).normal(0, 0.8, (5, 30))
    five = np.vstack([x + sparse_case(30, 60, 2 * k)[0] for k, x in enumerate(means)])
    cases = {
        "equal means, two graphs": (two, np.arange(300) // 150),
        "one Gaussian": (sparse_case(10, 300)[0], np.zeros(300)),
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


def errors(precision: np.ndarray, graph: np.ndarray, truth: np.ndarray) -> str:
    rates = 1 - metrics.specificity(graph, truth), 1 - metrics.sensitivity(graph, truth)
    return f"{metrics.kl_loss(precision, truth):.2f}, {rates[0]:.4f}, {rates[1]:.2f}"


def simulations(options: Namespace) -> None:
    """rows drawn from the subtypes' fitted graphs: K-L loss, false positive and negative rates

    The paper's row counts are read as per cluster. For p = 100 each graph is laid out twice.
    """
    if (table := user_table(options, "golub50.csv")) is None:
        return
    subtypes = {name: x.iloc[:, 2:].to_numpy() for name, x in table.groupby("subtype")}
    fitted, records = [selected_precision(rows) for rows in subtypes.values()], []
    for copies in (1,) if options.quick else (1, 2):
        count, size = 100 * copies, 50 * copies
        truths = [np.kron(np.eye(copies), x) for x in fitted]
        means = [np.tile(x.mean(axis=0), copies) for x in subtypes.values()]
        rows = np.vstack([means[k] + simulate.rows(truths[k], count, seed=k) for k in range(2)])
        ours = fit_mixture(rows, 2, chains=2, draws=512)
        # From mclust's default start, VVV cannot be fitted to these tables.
        theirs = peers.cached("mclust", rows, G=2, modelNames="VVV", start="EII")
        for k, (name, truth) in enumerate(zip(subtypes, truths, strict=True)):
            own, other = (
                np.bincount(x[k * count : (k + 1) * count].astype(int)).argmax()
                for x in (ours.labels, theirs["labels"])
            )
            graph = ours.components[own]
            dense = np.linalg.inv(theirs["covariances"].reshape(2, size, size)[other])
            partial = dense / np.sqrt(np.outer(np.diag(dense), np.diag(dense)))
            records.append(
                {
                    "p": size,
                    "cluster": name,
                    "edges": np.count_nonzero(np.triu(truth, 1)),
                    "adjusted Rand": adjusted_rand_score(
                        np.arange(2 * count) // count, ours.labels
                    ),
                    "ggmsel": errors(graph.precision, graph.graph(), truth),
                    "mclust VVV": errors(dense, np.abs(partial) > 0.15, truth),
                }
            )
    show(records)


if __name__ == "__main__":
    main(__doc__, golub, wine, shapes, simulations)
