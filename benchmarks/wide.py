"""Expectation propagation on wide tables, each in a new process on one core, with compiling."""

import math
import os
import time
from argparse import Namespace
from typing import Any

import jax
import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks import peers
from benchmarks.approximation import KINDS, approximate, fit_classes, simulated, two_classes
from benchmarks.common import (
    apart,
    fit,
    main,
    peak_gigabytes,
    pin,
    show,
    sparse_case,
    timed,
    upper,
    user_table,
)
from ggmsel import approximation
from ggmsel.models import Statistics
from ggmsel.prior import resolve
from ggmsel.sampling.approximate import Propagation

_SPECIAL = "exp", "expm1", "log", "log1p", "logistic", "erfc", "top_k"  # counted as 20 operations
_MOVES = "broadcast_in_dim transpose reshape squeeze slice dynamic_slice gather iota concatenate"


def _precision(scores: Any, graph: np.ndarray) -> float:
    return average_precision_score(upper(graph) != 0, upper(scores))


def _prediction_error(precision: np.ndarray, mean: np.ndarray, rows: np.ndarray) -> float:
    """Of each cell of standardised rows, predicted from the rest of its row."""
    return float(np.mean(((rows - mean) @ precision / np.diagonal(precision)) ** 2))


def _inversion_seconds(size: int) -> float:
    """The processor's time for `numpy.linalg.inv`, at its best of five."""
    matrix, moments = np.eye(size) + 0.1, [time.process_time()]
    for _ in range(5):
        np.linalg.inv(matrix)
        moments.append(time.process_time())
    return float(np.diff(moments).min())


def _whole_fit(
    rows: np.ndarray, graph: np.ndarray | None = None, held_out: np.ndarray | None = None
) -> tuple[dict[str, Any], list[tuple[float, float]]]:
    """Its figures and, given the true graph, the seconds and average precision after some steps."""
    pin()
    os.environ["GGMSEL_CACHE"] = "off"
    jax.config.update("jax_enable_compilation_cache", False)
    inversion, steps, advance = _inversion_seconds(rows.shape[1]), [], Propagation.advance

    def watched(propagation: Propagation) -> None:
        advance(propagation)
        if graph is not None and len(graph) <= 1000:
            steps.append((time.process_time() - start, np.array(propagation.states[0].probability)))

    Propagation.advance, start = watched, time.process_time()
    result = approximate(rows)
    seconds = time.process_time() - start
    record = {
        "size": "{} x {}".format(*rows.shape),
        "converged": result.converged,
        "steps": result.settings["steps"],
        "loop trips": result.settings["loop_trips"],
        "processor's seconds": seconds,
        "inversions": round(seconds / inversion),
        "peak GB": peak_gigabytes(),
    }
    if graph is not None:
        record["average precision"] = _precision(result.edge_probability, graph)
    if held_out is not None:
        record["held-out error"] = _prediction_error(
            result.precision.to_numpy(), result.mean.to_numpy(), held_out
        )
    return record, [(elapsed, _precision(x, graph)) for elapsed, x in steps[:10] + steps[10:][-1:]]


def _beside_peers(name: str, rows: np.ndarray, graph: np.ndarray, axes: Any) -> dict[str, Any]:
    record, curve = apart(_whole_fit, rows, graph)
    axes.plot(*np.transpose(curve), ".-", label="ggmsel, step by step")
    for peer, marker in ("beam", "s"), ("SILGGM", "^"):
        if peers.installed(peer):
            found = peers.run(peer, peers.scaled(rows))
            theirs, seconds = _precision(found["score"], graph), float(found["processor"])
            passed = next((f"{x:.1f} s" for x, ours in curve if ours > theirs), "never")
            record[peer] = f"{theirs:.3f} in {seconds:.1f} s, passed after {passed}"
            axes.plot(seconds, theirs, marker, label=peer)
    axes.set(title=name, xlabel="Seconds", xscale="log", ylim=(0, 1.02))
    return {"graph": name} | record


def thousand(options: Namespace) -> None:
    """five kinds of graph at p = 1,000 and n = 200, beside beam and SILGGM"""
    import matplotlib.pyplot as plt

    size = 200 if options.quick else 1000
    cases = {f"the paper's sparse, seed {x}": sparse_case(size, 200, x) for x in range(3)}
    cases |= {kind: simulated(kind, size, 200) for kind in KINDS}
    figure = plt.figure(figsize=(11, 5), layout="constrained")
    panels = [figure.add_subplot(2, 4, place) for place in (1, 2, 3, 5, 6, 7, 8)]
    for (name, case), axes in zip(cases.items(), panels, strict=True):
        show([_beside_peers(name, *case, axes)])
    figure.supylabel("Average precision")
    figure.legend(handles=panels[0].lines, loc=(0.8, 0.7), frameon=False)
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "wide.png", dpi=90)


def three_thousand(options: Namespace) -> None:
    """the paper's sparse graph at p = 3,000 and n = 500"""
    show([apart(_whole_fit, *sparse_case(300 if options.quick else 3000, 500))[0]])


def _two_groups(tables: list[np.ndarray]) -> dict[str, Any]:
    pin()
    os.environ["GGMSEL_CACHE"] = "off"
    jax.config.update("jax_enable_compilation_cache", False)
    start = time.process_time()
    result = fit_classes(tables)
    return {
        "converged": result.converged,
        "steps": result.settings["steps"],
        "processor's seconds": time.process_time() - start,
        "peak GB": peak_gigabytes(),
    }


def groups(options: Namespace) -> None:
    """two linked groups at p = 1,000, beside one graph of the larger group"""
    tables = two_classes(200 if options.quick else 1000, 0)[0]
    one, two = apart(_whole_fit, tables[0])[0], apart(_two_groups, tables)
    show([one | {"graphs": 1}, two | {"graphs": 2}])


def split(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Four rows in five to fit, and the fifth held out, in standard units."""
    rows, held_out = peers.scaled(table), np.arange(len(table)) % 5 == 4
    return rows[~held_out], rows[held_out]


def genes(options: Namespace) -> None:
    """two real tables of genes, with a fifth of the rows held out"""
    for name, first in ("mice", 0), ("breastcancer", 1):
        if (table := user_table(options, f"{name}.csv")) is not None:
            rows, held_out = split(table.iloc[:, first : 100 if options.quick else None].to_numpy())
            show([{"table": name} | apart(_whole_fit, rows, None, held_out)[0]])


def exact_genes(options: Namespace) -> None:
    """the held-out error on mice of one exact chain of 300 iterations"""
    if (table := user_table(options, "mice.csv")) is not None:
        rows, held_out = split(table.iloc[:, : 100 if options.quick else None].to_numpy())
        result, seconds = timed(fit, rows, tails="gaussian", chains=1, warmup=100, draws=200)
        error = _prediction_error(result.precision.to_numpy(), result.mean.to_numpy(), held_out)
        show([{"held-out error": error, "seconds": seconds}])


def _operations(jaxpr: Any, trips: int) -> np.ndarray:
    """The arithmetic in products and factorisations, and in all else, with so many trips a loop."""
    total = np.zeros(2)
    for equation in jaxpr.eqns:
        name, settings = equation.primitive.name, equation.params
        shapes = [x.aval.shape for x in equation.invars]
        size = max(math.prod(x.aval.shape) for x in (*equation.invars, *equation.outvars))
        if name == "dot_general":
            [inner] = settings["dimension_numbers"][0][0]
            total[0] += 2 * math.prod(equation.outvars[0].aval.shape) * shapes[0][inner]
        elif name in ("cholesky", "triangular_solve"):
            total[0] += size * shapes[0][-1] / (3 if name == "cholesky" else 1)
        elif name == "while":
            total += _operations(settings["cond_jaxpr"].jaxpr, trips)
            total += trips * _operations(settings["body_jaxpr"].jaxpr, trips)
        elif "jaxpr" in settings:
            total += settings.get("length", 1) * _operations(settings["jaxpr"].jaxpr, trips)
        elif name not in _MOVES.split():
            total[1] += size * (20 if name in _SPECIAL else 1)
    return total


def arithmetic(options: Namespace) -> None:
    """the share of a step's operations in products and factorisations, at seven trips a loop"""
    records = []
    for size in 100, 300, 1000, 3000:
        statistics = Statistics(jax.ShapeDtypeStruct((size, size), np.float32), 200.0)
        prior = resolve(None, range(size), "hubs")
        state = jax.eval_shape(approximation.init, statistics, prior)
        program = jax.make_jaxpr(approximation.step)(state, statistics, prior)
        dense, other = _operations(program.jaxpr, trips=7)
        records.append({"p": size, "share": dense / (dense + other)})
    show(records)


if __name__ == "__main__":
    main(__doc__, thousand, three_thousand, groups, genes, exact_genes, arithmetic)
