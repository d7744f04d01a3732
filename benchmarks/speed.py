"""Speed, each figure beside its yardstick in the same run. Only whole processes get every core."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import jax
import numpy as np
from scipy import stats

import ggmsel
from benchmarks import peers, waiting
from benchmarks.common import (
    bfi,
    fit,
    inversion_seconds,
    main,
    rms_gap,
    show,
    sparse_case,
    timed,
    with_error,
)
from ggmsel import kernels, metrics, models
from ggmsel.kernels.tools.randomness import fold_in


def repeated(step: Callable, state: object, count: int) -> Callable[..., float]:
    """A function that goes on for ``count`` steps and returns the seconds that each took."""
    carry = np.int32(0), state

    @jax.jit
    def run(carry: tuple, *inputs: object) -> tuple:
        def advance(_: int, carry: tuple) -> tuple:
            return carry[0] + 1, step(fold_in(jax.random.key(0), carry[0]), carry[1], *inputs)[0]

        return jax.lax.fori_loop(0, count, advance, carry)

    def seconds(*inputs: object) -> float:
        nonlocal carry
        carry, elapsed = timed(lambda: jax.block_until_ready(run(carry, *inputs)))
        return elapsed / count

    return seconds


def statistics_of(rows: np.ndarray) -> models.Statistics:
    return jax.device_put(models.Statistics(rows.T @ rows, np.float64(len(rows) - 1)))


def sweep(options: Namespace) -> None:
    """a griddy sweep with its scales and hyperparameters at n = 2p, in inversions"""
    cases = [(100, 3), (300, 3), (1000, 3), (300, 30), (300, 100)][: 1 if options.quick else None]
    for size, degree in cases:
        (rows, truth), count = sparse_case(size, 2 * size, degree=degree), max(1, 2000 // size)
        record: dict[str, object] = {"p": size, "mean degree": degree}
        for structure in "hubs", "uniform":
            with jax.enable_x64(True):
                prior = ggmsel.Prior(structure=structure).for_kernels(size)
                start = models.initial_graph(size, prior)._replace(
                    correlation=truth, scales=np.sqrt(np.diag(np.linalg.inv(truth)))
                )
                seconds = repeated(kernels.gibbs.build_kernel(), kernels.gibbs.init(start), count)
                inputs = statistics_of(rows), prior
                ratios = [seconds(*inputs) / inversion_seconds(size) for _ in range(9)]
            record[structure] = float(np.median(ratios[2:]))
        show([record | {"an inversion, ms": 1000 * inversion_seconds(size)}])


def peer_time(peer: str, rows: np.ndarray, length: int, goal: float, budget: float) -> dict:
    """Lengthen a peer's run until two seeds imply an error of ``goal``, or ``budget`` is spent."""
    while True:
        first, second = (peers.run(peer, rows, seed, iter=length) for seed in range(2))
        error = rms_gap(first["probability"], second["probability"]) / np.sqrt(2)
        seconds = float(first["seconds"] + second["seconds"]) / 2
        if error <= goal or seconds >= budget:
            return {"method": peer, "seconds": seconds, "error": error}
        length = int(length * max(1.2, min((error / goal) ** 2, 1.05 * budget / seconds)))


def race(options: Namespace) -> None:
    """one compiled chain against the peers: seconds to an RMS error of 0.01 in edge probability

    Our error is measured from a long run, and warm-up is timed. A peer's comes from two seeds,
    which forgives any bias that they share; it is stopped at 30 times our time. The targets
    are 0.3 of modelSelection's time on bfi, and 0.1 at p = 100.
    """
    goal, cases = 0.01, {"bfi, p = 25": peers.scaled(bfi())}
    if not options.quick:
        cases["p = 100, n = 200"] = sparse_case(100, 200)[0]
    records = []
    for name, rows in cases.items():
        ours = partial(fit, rows, chains=1, tails="gaussian")  # as the peers' rows are
        reference = ours(draws=10**7 // rows.shape[1] ** 2 + 2000, seed=9)
        draws, error = 50, 1.0
        while error > goal:
            draws = int(1.25 * draws)
            runs = [timed(ours, draws=draws, seed=seed) for seed in range(2)]
            error = np.mean(
                [rms_gap(x.edge_probability, reference.edge_probability) for x, _ in runs]
            )
        seconds = np.mean([elapsed for _, elapsed in runs])
        results = [{"method": "ggmsel", "seconds": seconds, "error": error}]
        for peer in filter(peers.installed, ("BDgraph", "ssgraph", "modelSelection")):
            length = 10**6 // rows.shape[1] ** 2
            results.append(peer_time(peer.lower(), rows, length, goal, 30 * seconds))
        records += [{"table": name} | x | {"over ours": x["seconds"] / seconds} for x in results]
    show(records)


def iteration_seconds(result: ggmsel.Fit | ggmsel.Mixture) -> float:
    """The cost of going on with a result's chain, without that of summarising it."""
    [run] = result._continuation.runs
    run.plan = replace(run.plan, least=10**6, most=10**6)
    rounds = [timed(run.advance, "threads") for _ in range(12)]
    return sum(seconds for _, seconds in rounds) / sum(count for count, _ in rounds)


def mixture(options: Namespace) -> None:
    """an iteration of a mixture at p = 50, in single-graph iterations per component carried"""
    size, records, short = 50, [], {"chains": 1, "warmup": 0, "draws": 128}
    for count, (components, slots) in product((100, 1000), [("dp", 8), (2, 2)]):
        rows = sparse_case(size, count)[0]
        both = np.vstack([rows, sparse_case(size, count, seed=5)[0] + 1])
        labels = np.arange(2 * count) // count
        together = iteration_seconds(
            ggmsel.fit_mixture(both, components, init_labels=labels, progress=False, **short)
        )
        alone = iteration_seconds(fit(rows, **short))
        records.append(
            {
                "rows": 2 * count,
                "components": components,
                "single graph, ms": 1000 * alone,
                "mixture, ms": 1000 * together,
                "per component": together / alone / slots,
            }
        )
    show(records)


def mixed_columns(normals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Binary, Likert, count, skewed and Gaussian columns in turn, with 5% of the cells missing."""
    transforms = [
        lambda x: x > 0.3,
        lambda x: np.digitize(x, [-1, -0.3, 0.3, 1]),
        lambda x: stats.poisson(2).ppf(stats.norm.cdf(x)),
        lambda x: np.exp(2 * x),
        lambda x: x,
    ]
    rows = np.column_stack([transforms[j % 5](x) for j, x in enumerate(normals.T)])
    return np.where(rng.random(rows.shape) < 0.05, np.nan, rows)


def copula(options: Namespace) -> None:
    """mixed columns at p = 20, n = 300: one compiled chain against BDgraph's gcgm at its default"""
    records = []
    for replicate in range(2 if options.quick else 6):
        normals, truth = sparse_case(20, 300, 2 * replicate)
        rows = mixed_columns(normals, np.random.default_rng(replicate))
        fit(rows, copula=True, chains=1, warmup=0, draws=8)
        ours, seconds = timed(fit, rows, copula=True, chains=1, draws=1000)
        theirs = peers.run("bdgraph", rows, method="gcgm")
        scores = [
            metrics.mcc(x > 0.5, truth) for x in (ours.edge_probability, theirs["probability"])
        ]
        records.append([*scores, seconds, theirs["seconds"]])
    names = "MCC", "gcgm's MCC", "seconds", "gcgm's seconds"
    show([dict(zip(names, map(with_error, np.transpose(records)), strict=True))])


if __name__ == "__main__":
    main(__doc__, sweep, race, mixture, copula, *waiting.SECTIONS, one_core=True)
