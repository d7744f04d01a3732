"""Expectation propagation against the exact sampler: its probabilities, its errors and its time."""

import hashlib
from argparse import Namespace
from collections.abc import Iterator

import networkx as nx
import numpy as np

import ggmsel
from benchmarks import peers
from benchmarks.common import (
    bfi,
    fit,
    main,
    rms_gap,
    show,
    sparse_case,
    stock_returns,
    timed,
    upper,
    user_table,
)

KINDS = "random", "cluster", "scale-free", "hub"
_GROUP = 20  # the size of a cluster, or of a hub with its leaves


def _graph(kind: str, size: int, rng: np.random.Generator) -> np.ndarray:
    groups = np.arange(size) // _GROUP
    if kind == "random":
        links = rng.random((size, size)) < 3 / size
    elif kind == "cluster":
        links = (rng.random((size, size)) < 0.3) & (groups[:, None] == groups)
    elif kind == "hub":
        links = np.arange(size)[:, None] == _GROUP * groups
    else:
        tree = nx.barabasi_albert_graph(size, 1, seed=int(rng.integers(2**31)))
        links = nx.to_numpy_array(tree) > 0
    return np.triu(links, 1) | np.triu(links, 1).T


def simulated(kind: str, size: int, count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Rows and their graph, with the sizes and weights that R's huge gives these kinds."""
    rng = np.random.default_rng(seed)
    links = _graph(kind, size, rng)
    precision = 0.3 * links + (0.2 - np.linalg.eigvalsh(0.3 * links)[0]) * np.eye(size)
    noise = rng.standard_normal((size, count))
    return np.linalg.solve(np.linalg.cholesky(precision).T, noise).T, links


def exact_probability(rows: np.ndarray, **lengths: int) -> np.ndarray:
    """The edge probabilities of Gaussian rows, kept beside the peers' results."""
    content = np.ascontiguousarray(rows, np.float32).tobytes() + repr(lengths).encode()
    path = peers.CACHE / f"exact-{hashlib.sha256(content).hexdigest()[:16]}.npy"
    if not path.exists():
        peers.CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, fit(rows, tails="gaussian", **lengths).edge_probability.to_numpy())
    return np.load(path)


def approximate(rows: np.ndarray, **options: object) -> ggmsel.Fit:
    return fit(rows, method="ep", tails="gaussian", **options)


def ten_tables(options: Namespace) -> Iterator[tuple[str, bool, np.ndarray]]:
    """Each table's name, whether the approximation was tuned on it, and its rows."""
    yield "bfi", True, bfi()[:200]
    yield "stocks", True, stock_returns(60)
    yield "BDgraph's genes", True, peers.cached("genes")["rows"]
    yield "random graph", True, simulated("random", 100, 200)[0]
    yield "hubs", True, simulated("hub", 60, 100)[0]
    if (table := user_table(options, "golub50.csv")) is not None:
        yield "golub50", False, table.iloc[:, 2:].to_numpy()
    if (table := user_table(options, "amgut.csv")) is not None:
        counts = table.iloc[:, 1:].to_numpy(float)
        commonest = np.argsort(-np.mean(counts > 0, axis=0), kind="stable")[:60]
        yield "amgut, log(1 + count)", False, np.log1p(counts[:, commonest])
    if (table := user_table(options, "dream4_2.csv")) is not None:
        yield "DREAM4 network 2", False, table.to_numpy()
    yield "clusters", False, simulated("cluster", 40, 300)[0]
    yield "scale-free graph", False, simulated("scale-free", 80, 150)[0]


def gaps(options: Namespace) -> None:
    """the gap from the edge probabilities of two exact chains of 2,500 draws"""
    records = []
    for name, tuned, rows in ten_tables(options):
        exact = exact_probability(rows, chains=2, warmup=400, draws=250 if options.quick else 2500)
        ours = approximate(rows, draws=1)
        records.append(
            {
                "table": name,
                "size": "{} x {}".format(*rows.shape),
                "tuned on": tuned,
                "RMS gap": rms_gap(ours.edge_probability, exact),
                "largest": np.abs(ours.edge_probability.to_numpy() - exact).max(),
                "steps": ours.settings["steps"],
                "converged": ours.converged,
                "warned of roughness": "rough near" in ours.summary(0),
            }
        )
    show(records)


def _selected(probability: np.ndarray, fdr: float = 0.05) -> np.ndarray:
    order = np.argsort(-probability)
    return order[np.cumsum(1 - probability[order]) / np.arange(1, len(order) + 1) <= fdr]


def false_edges(options: Namespace) -> None:
    """the share of false edges at fdr=0.05, pooled over graphs, with 200 rows"""
    records, cells = [], [(30, 8, 1000), (100, 4, 500), (300, 1, 300), (1000, 1, 128)]
    for size, count, draws in cells[: 2 if options.quick else None]:
        true: dict[str, list[bool]] = {"approximate": [], "exact": []}
        for seed in range(count):
            rows, graph = simulated(KINDS[seed % len(KINDS)], size, 200, 1 + seed)
            if size == 1000:
                rows, graph = sparse_case(size, 200)
            exact = exact_probability(rows, chains=1, warmup=draws // 2, draws=draws)
            ours = approximate(rows, draws=1).edge_probability
            for found, probability in zip(true.values(), (ours, exact), strict=True):
                found.extend(upper(graph)[_selected(upper(probability))] != 0)
        shares = {x: f"{1 - np.mean(y):.3f} of {len(y):,}" for x, y in true.items()}
        records.append({"p": size, "graphs": count, **shares})
    show(records)


def engines(options: Namespace) -> None:
    """a whole default fit by each engine on this device, compiling included"""
    rows, records, answers = sparse_case(50 if options.quick else 300, 600)[0], [], []
    for method in "ep", "mcmc":
        result, seconds = timed(fit, rows, method=method)
        answers.append(result.edge_probability)
        records.append({"method": method, "seconds": seconds, "converged": result.converged})
    show([x | {"RMS gap": rms_gap(*answers)} for x in records])


if __name__ == "__main__":
    main(__doc__, gaps, false_edges, engines)
