"""Graph recovery with hubs and communities, beside the peers."""

from argparse import Namespace
from collections.abc import Iterable
from itertools import product

import numpy as np
import pandas as pd
from sklearn.covariance import GraphicalLassoCV
from sklearn.metrics import average_precision_score, roc_auc_score

import ggmsel
from benchmarks import peers
from benchmarks.common import bfi, fit, main, show, upper, user_table, with_error
from ggmsel import metrics

_DEFAULTS = {name: {"graph": name} for name in ("random", "cluster", "scale-free", "hub")}
_VOGELS = {
    "random, 1%": {"graph": "random", "prob": 0.01},
    "random, 10%": {"graph": "random", "prob": 0.1},
    "cluster, 1%": {"graph": "cluster", "prob": 0.0202, "class": 2},
    "cluster, 10%": {"graph": "cluster", "prob": 0.202, "class": 2},
}
GRAPHS = _DEFAULTS | _VOGELS
CELLS = [*product(_DEFAULTS, (40, 200, 700)), *product(_VOGELS, (40, 700))]
# The run lengths of Vogels et al.
PEERS = {"bdgraph": {"iter": 50_000}, "mpl": {"iter": 30_000}, "ssgraph": {"iter": 3000}}


def edge_probability(rows: np.ndarray, structure: str, **options: object) -> np.ndarray:
    settings = {"tails": "gaussian", "chains": 1, "warmup": 250, "draws": 384} | options
    return fit(rows, prior=ggmsel.Prior(structure=structure), **settings).edge_probability.values


def peer_probabilities(rows: np.ndarray) -> dict[str, np.ndarray]:
    return {
        name: peers.cached(name, peers.scaled(rows), **options)["probability"]
        for name, options in PEERS.items()
        if name != "ssgraph" or peers.installed(name)
    }


def simulated(kind: str, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    drawn = peers.cached("simulate", seed=seed, p=100, n=count, **GRAPHS[kind])
    return drawn["rows"], drawn["graph"]


def scores(probability: np.ndarray, graph: np.ndarray) -> dict[str, float]:
    return {
        "AUC": roc_auc_score(upper(graph), upper(probability)),
        "MCC": metrics.mcc(probability > 0.5, graph),
        "Brier": np.mean((upper(probability) - upper(graph)) ** 2),
        "count": probability.sum() / graph.sum(),
    }


def replicate(kind: str, count: int, seed: int) -> list[dict]:
    rows, graph = simulated(kind, count, seed)
    found = {"ggmsel": edge_probability(rows, "hubs")}
    return [
        {"graph": kind, "n": count, "seed": seed, "method": name} | scores(probability, graph)
        for name, probability in (found | peer_probabilities(rows)).items()
    ]


def show_recovery(replicates: Iterable[list[dict]]) -> None:
    """Our mean scores, and our lead over the best peer with its paired standard error."""
    table, records = pd.DataFrame([x for rows in replicates for x in rows]), []
    for (kind, count), cell in table.groupby(["graph", "n"], sort=False):
        record = {"graph": kind, "n": count, "tables": cell["seed"].nunique()}
        for score, sign, digits in ("AUC", 1, 3), ("MCC", 1, 3), ("Brier", -1, 4):
            theirs = cell.pivot(index="seed", columns="method", values=score)
            ours = theirs.pop("ggmsel")
            best = (sign * theirs.mean()).idxmax()
            record[score] = f"{ours.mean():.{digits}f}"
            record[f"{score} lead"] = f"{with_error(sign * (ours - theirs[best]), digits)} {best}"
        edges = cell.loc[cell["method"] == "ggmsel", "count"].mean()
        records.append(record | {"expected edges over true": f"{edges:.2f}"})
    show(records)


def recovery(options: Namespace) -> None:
    """five bdgraph.sim graphs of each kind at p = 100; the peers take ten hours"""
    cells, seeds = ([("cluster", 200)], (1, 2)) if options.quick else (CELLS, range(1, 6))
    show_recovery(replicate(*cell, seed) for cell, seed in product(cells, seeds))


def structures(options: Namespace) -> None:
    """the three structures on the same graphs, at n = 200"""
    records = []
    for kind, name in product(("cluster", "hub"), ("uniform", "hubs", "communities")):
        cases = [simulated(kind, 200, seed) for seed in range(1, 2 if options.quick else 4)]
        found = pd.DataFrame(scores(edge_probability(rows, name), graph) for rows, graph in cases)
        records.append({"graph": kind, "structure": name, **found.mean()})
    show(records)


def dream_scores(table: pd.DataFrame, arcs: pd.DataFrame) -> dict[str, str]:
    graph, rows = np.zeros((table.shape[1],) * 2, bool), peers.scaled(table.to_numpy())
    graph[tuple(table.columns.get_indexer(arcs[x]) for x in ("source", "target"))] = True
    lasso, truth = GraphicalLassoCV().fit(rows).precision_, upper(graph | graph.T)
    rankings = {
        "ggmsel": edge_probability(rows, "hubs", draws=4096),
        "correlation": np.abs(np.corrcoef(rows.T)),
        "graphical lasso": np.abs(lasso) / np.sqrt(np.outer(np.diag(lasso), np.diag(lasso))),
    } | peer_probabilities(rows)
    measures = roc_auc_score, average_precision_score
    return {
        name: " / ".join(f"{measure(truth, upper(ranking)):.3f}" for measure in measures)
        for name, ranking in rankings.items()
    }


def dream(options: Namespace) -> None:
    """the multifactorial DREAM4 networks: AUC / average precision"""
    records = []
    for number in range(1, 2 if options.quick else 6):
        table, arcs = (user_table(options, f"dream4_{number}{x}.csv") for x in ("", "_edges"))
        if table is not None and arcs is not None:
            records.append({"network": number} | dream_scores(table, arcs))
    show(records)


def signs(options: Namespace) -> None:
    """what reversing columns does to the edge probabilities of 200 rows of bfi"""
    rows = np.random.default_rng(0).permutation(bfi())[:200]
    leading = np.sign(np.linalg.eigh(np.corrcoef(rows.T))[1][:, -1])
    rows, size = rows * leading, rows.shape[1]  # keyed one way, so that most edges are positive
    length = {"chains": 2, "draws": 512 if options.quick else 4096}
    first, records = upper(edge_probability(rows, "hubs", **length)), []
    for name, reversed_ in {
        "none: another seed": np.zeros(size, bool),
        "one": np.arange(size) == 0,
        "every second": np.arange(size) % 2 == 0,
    }.items():
        other = upper(edge_probability(np.where(reversed_, -rows, rows), "hubs", seed=1, **length))
        records.append(
            {
                "columns reversed": name,
                "mean change": np.abs(other - first).mean(),
                "largest change": np.abs(other - first).max(),
                "edges selected": (other > 0.5).sum(),
                "decisions changed": np.sum((other > 0.5) != (first > 0.5)),
            }
        )
    show(records)


if __name__ == "__main__":
    main(__doc__, recovery, structures, dream, signs)
