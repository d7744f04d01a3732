"""Count what each program would launch on an H100, and fail if a limit is passed.

Run it by `make gpu-check`. It needs no GPU, and measures no speed.
"""

import sys
import warnings
from argparse import Namespace
from typing import Any

import jax
import numpy as np

import ggmsel
from benchmarks.common import main, show
from benchmarks.gpu import latent_table
from benchmarks.h100 import Counts, counts_of
from ggmsel import approximation, kernels
from ggmsel.models import Statistics, initial_graph
from ggmsel.sampling.approximate.memory import working_bytes
from ggmsel.sampling.control.devices import vectorized
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.control.scheduling import gains_from_split
from ggmsel.sampling.control.split import partition_of

FAILURES: list[str] = []


def expect(holds: Any, claim: str) -> None:
    if not holds:
        FAILURES.append(claim)


def _with_chains(tree: Any, chains: int) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((chains, *x.shape), x.dtype), tree)


def _run(table: Any, **arguments: Any) -> Run:
    return ggmsel.Model.from_arguments(**arguments)._start(table, 0)


def _guard(run: Run, chains: int, graphs: bool) -> float:
    return run.job.shape(None)._replace(chains=chains).working(graphs)


def _of_split(run: Run, chains: int) -> Counts:
    """Summed over the accelerator's programs. The host waits once for each one that it follows."""
    stretch, owned, span = run.next_stretch()
    parts, found = partition_of(stretch, owned[0], span), []
    for program in parts.programs:
        if not program.on_host:
            own, shared = program.shapes
            found.append(counts_of(program, _with_chains(own, chains), shared))
    total = Counts(*map(sum, zip(*found, strict=True)))
    # The cells that the first program reads are those that the last one reads.
    memory = max(x.memory for x in found)
    return total._replace(waits=total.waits + len(parts.programs) - len(found), memory=memory)


def split(options: Namespace) -> None:
    """an iteration of 30 variables whose rows are on the GPU"""
    records = []
    for name, arguments in {"ranks": {"copula": True}, "counts": {"counts": True}}.items():
        for rows, chains in [(50_000, 4), (200_000, 16)][: 1 if options.quick else 2]:
            run, case = _run(latent_table(name, rows, 30), **arguments), f"{name}, {rows:,} rows"
            with jax.enable_x64(True):
                found = _of_split(run, chains)
            ratio = _guard(run, chains, graphs=False) / found.memory
            records.append({"cells": case, "chains": chains, **found._asdict(), "guard": ratio})
            expect(gains_from_split(run), f"{case}: it is split by default")
            expect(found.launches < 1000, f"{case}: under 1,000 launches")
            expect(found.waits < 5, f"{case}: under 5 waits")
            expect(not found.unbuffered_loops, f"{case}: no loop waits on every trip")
            expect(1 <= ratio <= 2, f"{case}: the guard is 1 to 2 times XLA's analysis")
    show(records)


def whole(options: Namespace) -> None:
    """an iteration of whole chains of 100 variables, with one trip of each open loop"""
    run = _run(ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 100), 500))
    (stretch, owned, span), records = run.next_stretch(), []
    with jax.enable_x64(True):
        under_way = jax.eval_shape(stretch.begin, owned[0], span)
        for chains in 4, 512:
            arguments = _with_chains(under_way, chains), (span, np.int32(0))
            found = counts_of(vectorized(stretch.iterate), *arguments)
            ratio = _guard(run, chains, graphs=True) / found.memory
            records.append({"chains": chains, **found._asdict(), "guard": ratio})
            expect(not found.unbuffered_loops, f"{chains} chains: no loop waits on every trip")
            expect(1 <= ratio <= 2, f"{chains} chains: the guard is 1 to 2 times XLA's analysis")
    few, many = (x["launches"] for x in records)
    expect(many < 1.25 * few, "128 times the chains add under a quarter to the launches")
    show(records)


def _problem(size: int, dtype: Any) -> tuple[Statistics, Any]:
    statistics = Statistics(np.eye(size, dtype=dtype), np.array(2 * size, dtype))
    return statistics, ggmsel.Prior().for_kernels(size)


def propagation(options: Namespace) -> None:
    """a step of the approximation at 2,000 variables"""
    records, size = [], 2000
    for dtype in np.float32, np.float64:
        name = np.dtype(dtype).name
        with jax.enable_x64(True):
            given = _problem(size, dtype)
            found = counts_of(
                approximation.step, jax.eval_shape(approximation.init, *given), *given
            )
        ratio = working_bytes(size, np.dtype(dtype).itemsize) / found.memory
        records.append({"precision": name, **found._asdict(), "guard": ratio})
        expect(not found.rounded_products, f"the approximation in {name}: no product is rounded")
        expect(1 <= ratio <= 2, f"the approximation in {name}: the guard is 1 to 2 times XLA's")
    show(records)


def precision(options: Namespace) -> None:
    """the public kernel in single precision, and a plain product that the check must catch"""
    statistics, prior = _problem(40, np.float32)
    algorithm = kernels.gibbs.as_top_level_api(statistics, prior)

    def step(seed: Any, graph: Any) -> Any:
        return algorithm.step(jax.random.key(seed), algorithm.init(graph))

    found = counts_of(step, np.int32(0), initial_graph(40, prior))
    planted = counts_of(jax.numpy.matmul, *[np.eye(256, dtype=np.float32)] * 2)
    show(
        [
            {"program": x, "rounded": y.rounded_products}
            for x, y in [("gibbs", found), ("plain", planted)]
        ]
    )
    expect(not found.rounded_products, "the kernel in single precision rounds no product")
    expect(planted.rounded_products, "a product in TF32 is detected")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, split, whole, propagation, precision)
    sys.exit("\n".join(f"Failed: {claim}" for claim in FAILURES) or None)
