"""Expectation propagation against the exact sampler: its probabilities, its errors and its time."""

import hashlib
from argparse import Namespace
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from itertools import permutations, product
from typing import Any

import networkx as nx
import numpy as np
from sklearn.metrics import adjusted_rand_score, average_precision_score

import ggmsel
from benchmarks import peers
from benchmarks.common import (
    bfi,
    fit,
    main,
    peak_gigabytes,
    rms_gap,
    show,
    sparse_case,
    stock_returns,
    upper,
    user_table,
)
from ggmsel import parts
from ggmsel.results.findings import graphs_of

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


def under_hubs(rng: np.random.Generator, low: float, high: float) -> np.ndarray:
    """200 rows of 100 variables, five of which load on all the others."""
    hubs, loadings = rng.normal(size=(200, 5)), rng.uniform(low, high, (5, 95))
    return np.hstack([hubs, hubs @ loadings + rng.normal(size=(200, 95))])


def _model_cases(rng: np.random.Generator) -> Iterator[tuple[str, ggmsel.Model, Any]]:
    def simulated_by(model: ggmsel.Model, rows: int, size: int) -> tuple[ggmsel.Model, Any]:
        prior = ggmsel.Prior(slab_scale=0.15, inclusion=3 / size)
        return model, replace(model, prior=prior).simulate(rows, size, seed=7).table

    plain, panel = parts.Gaussian(), [parts.People("id"), parts.Lags("day")]
    yield "hubs that touch everything", ggmsel.Model(cells=plain), under_hubs(rng, -1, 1)
    yield "such hubs, of one sign", ggmsel.Model(cells=plain), under_hubs(rng, 0.2, 0.8)
    yield "counts, learned depths", *simulated_by(ggmsel.Model(cells=parts.Counts()), 300, 30)
    yield "two linked groups", *simulated_by(ggmsel.Model(parts.Linked("arm"), plain), 300, 60)
    sequence = ggmsel.Model(parts.Linked("arm", "sequence"), plain)
    yield "a sequence of three", *simulated_by(sequence, 450, 30)
    yield "two clusters", *simulated_by(ggmsel.Model(parts.Clusters(2), plain), 400, 50)
    yield "a series", *simulated_by(ggmsel.Model(cells=plain, terms=panel[1:]), 400, 40)
    yield "a panel", *simulated_by(ggmsel.Model(cells=plain, terms=panel), 600, 30)


def models(options: Namespace) -> None:
    """the worst graph's gap from two exact chains of 600 draws, for each kind of model"""
    for name, model, table in _model_cases(np.random.default_rng(7)):
        if options.only and name not in options.only:
            continue
        ours = model.fit(table, method="ep", progress=False)
        exact = model.fit(table, chains=2, draws=600, progress=False)
        both = [[x.edge_probability for x in graphs_of(y).values()] for y in (ours, exact)]
        orders = permutations(both[0]) if hasattr(ours, "components") else both[:1]
        gap = min(max(map(rms_gap, order, both[1])) for order in orders)
        error = np.sqrt(np.mean(exact.edges()["mc_error"] ** 2))
        record = {"model": name, "variables": len(both[0][0]), "RMS gap": gap}
        show([record | {"the chains' error": error, "converged": ours.converged}])


def two_classes(size: int, seed: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Groups of 300 and 120 rows. Each lacks a tenth of the edges of a random graph."""
    rng = np.random.default_rng(seed)
    weights = np.triu(_graph("random", size, rng)) * rng.choice([-0.3, 0.3], (size, size))
    luck = rng.random((size, size))
    own = [weights * ~lacking for lacking in (luck < 0.1, luck > 0.9)]
    links = [x + x.T for x in own]
    diagonal = 0.15 - min(np.linalg.eigvalsh(x)[0] for x in links)
    precisions = [x + diagonal * np.eye(size) for x in links]
    tables = [
        ggmsel.simulate.rows(x, n, seed=rng) for x, n in zip(precisions, (300, 120), strict=True)
    ]
    return tables, upper(links[0] != links[1])


def _fused_lasso(tables: list[np.ndarray], truth: np.ndarray, penalties: Any) -> float:
    """The best average precision of its differences, with penalties chosen knowing the truth."""
    from gglasso.solver.admm_solver import ADMM_MGL

    correlations, found = np.array([np.corrcoef(x.T) for x in tables]), []
    start = np.array([np.eye(len(correlations[0]))] * 2)
    for own in penalties:
        with redirect_stdout(None):
            first, second = ADMM_MGL(correlations, *own, "FGL", start, rtol=1e-4)[0]["Theta"]
        found.append(average_precision_score(truth, upper(np.abs(first - second))))
    return max(found)


def fit_classes(tables: list[np.ndarray]) -> ggmsel.GroupFit:
    labels = np.repeat([0, 1], [len(x) for x in tables])
    return ggmsel.fit_groups(np.vstack(tables), labels, method="ep", progress=False)


def _differences(tables: list[np.ndarray]) -> tuple[ggmsel.GroupFit, Any]:
    result = fit_classes(tables)
    places = result.groups["0"].mean.index.get_indexer
    return result, result.differences(fdr=0.1).sort_values(["source", "target"], key=places)


def differences(options: Namespace) -> None:
    """differential edges at fdr=0.1, and their ranking beside the fused graphical lasso's"""
    grid = list(product((0.08, 0.12, 0.18), (0.02, 0.05, 0.1)))
    cases = [(200, seed, grid) for seed in range(3)] + [(1000, 0, [(0.12, 0.05), (0.18, 0.02)])]
    for size, seed, penalties in cases[: 1 if options.quick else None]:
        tables, truth = two_classes(size, seed)
        result, found = _differences(tables)
        ranking = found["probability_differs"] + 1e-3 * found["difference"].abs()
        record = {
            "variables": size,
            "true": truth.sum(),
            "selected": found["selected"].sum(),
            "false": (found["selected"] & ~truth).sum(),
            "average precision": average_precision_score(truth, ranking),
            "converged": result.converged,
        }
        show([record | {"the fused lasso's": _fused_lasso(tables, truth, penalties)}])


def breastcancer(options: Namespace) -> None:
    """all genes by class, between unequal random parts of one class, and as a mixture"""
    if (table := user_table(options, "breastcancer.csv")) is None:
        return
    genes, classes = table.iloc[:, 1 : 201 if options.quick else None].to_numpy(), table.iloc[:, 0]
    larger, smaller = (genes[classes == x] for x in classes.value_counts().index)
    halves = np.split(np.random.default_rng(0).permutation(larger), [len(larger) - len(smaller)])
    for name, tables in ("by class", [larger, smaller]), ("within a class", halves):
        result, found = _differences(tables)
        edges = [int(x.graph().to_numpy().sum()) // 2 for x in result.groups.values()]
        record = {"groups": name, "edges": edges, "differences": found["selected"].sum()}
        show([record | {"steps": result.settings["steps"], "converged": result.converged}])
    result = ggmsel.fit_mixture(genes, 2, method="ep", progress=False)
    record = {"clusters": np.bincount(result.labels), "converged": result.converged}
    record["adjusted Rand"] = adjusted_rand_score(classes, result.labels)
    show([record | {"peak GB of all three": peak_gigabytes()}])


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


if __name__ == "__main__":
    main(__doc__, gaps, models, differences, breastcancer, false_edges)
