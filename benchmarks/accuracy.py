"""Prediction of real tables beside the peers, and calibration."""

from argparse import Namespace
from collections.abc import Iterator

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from sklearn.covariance import GraphicalLassoCV, LedoitWolf

import ggmsel
from benchmarks import baselines, peers
from benchmarks.common import bfi, fit, main, show, stock_returns, user_table, with_error
from benchmarks.paper import case, gaussian_fit
from ggmsel import kernels, metrics, models
from ggmsel.kernels.prior_draws import draw_prior

SIZE, TRAINING, HELD_OUT = 16, 100, 1000


def tables(options: Namespace) -> Iterator[tuple[str, np.ndarray]]:
    yield "stocks", stock_returns(100)
    yield "bfi", bfi()
    if options.quick:
        return
    yield "wdbc", peers.cached("wdbc")["rows"]
    for name in "Satellite", "Sonar", "Ionosphere", "Vehicle", "LetterRecognition":
        yield name, peers.cached("mlbench", name=name)["rows"]
    for name, columns in {
        "wine27": slice(1, None),
        "mice": slice(None),
        "esm_fried2021": slice(1, 19),
    }.items():
        if (table := user_table(options, f"{name}.csv")) is not None:
            yield name, table.iloc[:, columns].dropna().to_numpy(float)


def held_out(precision: np.ndarray, rows: np.ndarray) -> tuple[float, float]:
    """The error of each variable given the others, and the mean Gaussian log density of a row."""
    squares = np.mean(np.sum(rows @ precision * rows, axis=1))
    density = (np.linalg.slogdet(precision / (2 * np.pi))[1] - squares) / 2
    return baselines.prediction_error(precision, rows), density


def compare(table: np.ndarray, split: int) -> dict[str, float]:
    """On random rows and columns: our error over each peer's, and our log density less theirs."""
    rng = np.random.default_rng(split)
    rows = rng.permutation(table)[: TRAINING + HELD_OUT, rng.permutation(table.shape[1])[:SIZE]]
    known = rows[:TRAINING]
    train, test = np.split((rows - known.mean(axis=0)) / known.std(axis=0, ddof=1), [TRAINING])
    result = fit(train, chains=1, draws=512)
    (error, density), record = held_out(result.precision.to_numpy(), test), {}
    for name, peer in {"lasso": GraphicalLassoCV(), "Ledoit-Wolf": LedoitWolf()}.items():
        their_error, their_density = held_out(peer.fit(train).precision_, test)
        record |= {
            f"error / {name}": error / their_error,
            f"density - {name}": density - their_density,
        }
    return record


def prediction(options: Namespace) -> None:
    """held-out error and log density with 16 columns and 100 training rows"""
    records = []
    for name, table in tables(options):
        splits = pd.DataFrame(compare(table, split) for split in range(2 if options.quick else 5))
        records.append({"table": name, **splits.apply(with_error, digits=3)})
    show(records)


def prediction_ratio(
    table: np.ndarray, size: int, count: int, split: int, **options: object
) -> float:
    """Our held-out error over that of GraphicalLassoCV, on random rows and columns."""
    rng = np.random.default_rng(split)
    rows = rng.permutation(table)[:, rng.permutation(table.shape[1])[:size]]
    train, test = np.split(
        (rows - rows[:count].mean(axis=0)) / rows[:count].std(axis=0, ddof=1), [count]
    )
    ours = gaussian_fit(train, chains=2, warmup=150, draws=250, **options).precision.to_numpy()
    theirs = GraphicalLassoCV().fit(train).precision_
    return baselines.prediction_error(ours, test) / baselines.prediction_error(theirs, test)


def priors(options: Namespace) -> None:
    """the uniform prior beside its neighbours: MCC on three cases, and prediction on bfi"""
    choices = {
        "uniform": lambda pairs: ggmsel.Prior(structure="uniform"),
        "q ~ Beta(1, 1)": lambda pairs: ggmsel.Prior(inclusion=dist.Beta(1.0, 1.0)),
        "q ~ Beta(1, pairs / 2)": lambda pairs: ggmsel.Prior(inclusion=dist.Beta(1.0, pairs / 2)),
        "tau = 0.1": lambda pairs: ggmsel.Prior(0.1),
        "tau = 1": lambda pairs: ggmsel.Prior(1.0),
    }
    drawn, records = peers.cached("simulate", p=100, n=200, graph="random"), []
    for name, choice in choices.items():
        records.append({"prior": name})
        for structure in "banded", "sparse":
            cases = [
                case(structure, 10, replicate) for replicate in range(3 if options.quick else 20)
            ]
            found = [
                metrics.mcc(
                    gaussian_fit(rows, prior=choice(45), chains=2, draws=500).graph(), truth
                )
                for rows, truth in cases
            ]
            records[-1][f"{structure}, p = 10"] = with_error(found)
        large = gaussian_fit(
            drawn["rows"], prior=choice(4950), chains=2, warmup=150, draws=150
        ).graph()
        records[-1]["random, p = 100"] = metrics.mcc(large, drawn["graph"])
        records[-1]["bfi, 100 rows"] = with_error(
            [prediction_ratio(bfi(), 25, 100, x, prior=choice(300)) for x in range(3)], 3
        )
    show(records)


def calibration(options: Namespace) -> None:
    """edge probabilities on data drawn from each prior (p = 10, n = 30)"""
    tables = 50 if options.quick else 400
    columns = {name: calibrate(name, tables) for name in ("hubs", "communities", "uniform")}
    show(pd.DataFrame(columns).rename_axis("probability").reset_index())


def calibrate(structure: str, tables: int, size: int = 10, count: int = 30) -> dict[str, str]:
    """For each band of edge probability, its mean and the share of those edges that is real."""
    with jax.enable_x64(True):
        prior = ggmsel.Prior(structure=structure).for_kernels(size)

        def replicate(key: jax.Array) -> tuple[jax.Array, jax.Array]:
            """The kernel itself, since `fit` would standardise the rows and so change the prior."""
            prior_key, data_key, chain_key = jax.random.split(key, 3)
            truth = draw_prior(prior_key, size, prior)
            covariance = jax.numpy.linalg.inv(truth.correlation)
            rows = (
                jax.random.multivariate_normal(data_key, np.zeros(size), covariance, (count,))
                / truth.scales
            )
            statistics = models.Statistics(rows.T @ rows, np.float64(count))
            sampler = kernels.gibbs.as_top_level_api(statistics, prior, ("regression",))

            def step(state: object, key: jax.Array) -> tuple[object, jax.Array]:
                state, info = sampler.step(key, state)
                return state, info.edge_estimate

            start = sampler.init(models.initial_graph(size, prior))
            return jax.lax.scan(step, start, jax.random.split(chain_key, 600))[1][200:].mean(
                axis=0
            ), truth.correlation != 0

        keys = jax.random.split(jax.random.key(0), tables)
        found, real = (
            np.asarray(x)[:, *np.triu_indices(size, 1)] for x in jax.lax.map(replicate, keys)
        )
    bands, bounds = {}, [0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1]
    for number in range(len(bounds) - 1):
        inside = np.digitize(found, bounds[1:-1]) == number
        error = np.sqrt(np.sum(np.sum(inside * (real - found), axis=1) ** 2)) / inside.sum()
        bands[f"{bounds[number]} to {bounds[number + 1]}"] = (
            f"{found[inside].mean():.3f}, {real[inside].mean():.3f} ({error:.3f})"
        )
    return bands


if __name__ == "__main__":
    main(__doc__, prediction, priors, calibration)
