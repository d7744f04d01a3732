"""Graph recovery, prediction and calibration under the default prior, beside the peers."""

from argparse import Namespace
from itertools import product

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from sklearn.covariance import GraphicalLassoCV
from sklearn.metrics import roc_auc_score

import ggmsel
from benchmarks import baselines, peers
from benchmarks.common import bfi, fit, main, show, stock_returns, upper, with_error
from benchmarks.paper import case
from ggmsel import kernels, metrics, models
from ggmsel.kernels.prior_draws import draw_prior

PEERS = {"bdgraph": 5000, "mpl": 5000, "ssgraph": 500}  # iterations


def scores(probability: np.ndarray, graph: np.ndarray) -> dict[str, float]:
    return {
        "MCC": metrics.mcc(np.asarray(probability) > 0.5, graph),
        "AUC": roc_auc_score(upper(graph), upper(probability)),
        "Brier": np.mean((upper(probability) - upper(graph)) ** 2),
    }


def recovery(options: Namespace) -> None:
    """one bdgraph.sim graph of each kind at p = 100: ours, then the best peer's score"""
    records = []
    for kind, count in product(("random", "cluster", "scale-free", "hub"), (40, 200, 700)):
        if options.quick and (kind, count) != ("cluster", 200):
            continue
        drawn = peers.cached("simulate", p=100, n=count, graph=kind)
        ours = scores(
            fit(drawn["rows"], chains=2, warmup=400, draws=600).edge_probability, drawn["graph"]
        )
        theirs = {
            name: scores(
                peers.cached(name, peers.scaled(drawn["rows"]), iter=length)["probability"],
                drawn["graph"],
            )
            for name, length in PEERS.items()
            if name != "ssgraph" or (count > 100 and peers.installed(name))
        }
        records.append({"graph": kind, "n": count})
        for score, values in pd.DataFrame(theirs).iterrows():
            best = values.idxmin() if score == "Brier" else values.idxmax()
            digits = 4 if score == "Brier" else 3
            records[-1] |= {
                score: f"{ours[score]:.{digits}f}",
                f"peer's {score}": f"{values[best]:.{digits}f} {best}",
            }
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
    ours = fit(train, chains=2, warmup=150, draws=250, **options).precision.to_numpy()
    theirs = GraphicalLassoCV().fit(train).precision_
    return baselines.prediction_error(ours, test) / baselines.prediction_error(theirs, test)


def prediction(options: Namespace) -> None:
    """held-out squared error of each variable given the others, over GraphicalLassoCV's"""
    tables = [("stocks", stock_returns(100), size) for size in (25, 100)] + [("bfi", bfi(), 25)]
    records = []
    for (name, table, size), count in product(tables, (100, 250)):
        splits = range(2 if options.quick or size > 50 else 8)
        ratios = [prediction_ratio(table, size, count, split) for split in splits]
        records.append(
            {"table": name, "p": size, "training rows": count, "ratio": with_error(ratios, 3)}
        )
    show(records)


def priors(options: Namespace) -> None:
    """the default beside its neighbours: MCC on three cases, and the prediction ratio on bfi"""
    choices = {
        "default": lambda pairs: None,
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
                metrics.mcc(fit(rows, prior=choice(45), chains=2, draws=500).graph(), truth)
                for rows, truth in cases
            ]
            records[-1][f"{structure}, p = 10"] = with_error(found)
        large = fit(drawn["rows"], prior=choice(4950), chains=2, warmup=150, draws=150).graph()
        records[-1]["random, p = 100"] = metrics.mcc(large, drawn["graph"])
        records[-1]["bfi, 100 rows"] = with_error(
            [prediction_ratio(bfi(), 25, 100, x, prior=choice(300)) for x in range(3)], 3
        )
    show(records)


def calibration(options: Namespace) -> None:
    """edge probabilities on data drawn from the default prior (p = 10, n = 30)"""
    size, count = 10, 30
    with jax.enable_x64(True):
        prior = ggmsel.Prior().for_kernels(size)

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
            sampler = kernels.gibbs.as_top_level_api(statistics, prior, ("regression", "pairs"))

            def step(state: object, key: jax.Array) -> tuple[object, jax.Array]:
                state, info = sampler.step(key, state)
                return state, info.edge_estimate

            start = sampler.init(models.initial_graph(size, prior))
            return jax.lax.scan(step, start, jax.random.split(chain_key, 500))[1][100:].mean(
                axis=0
            ), truth.correlation != 0

        keys = jax.random.split(jax.random.key(0), 50 if options.quick else 500)
        found, real = (
            np.asarray(x)[:, *np.triu_indices(size, 1)] for x in jax.lax.map(replicate, keys)
        )
    records, bounds = [], [0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1]
    for number in range(len(bounds) - 1):
        inside = np.digitize(found, bounds[1:-1]) == number
        error = np.sqrt(np.sum(np.sum(inside * (real - found), axis=1) ** 2)) / inside.sum()
        records.append(
            {
                "probability": f"{bounds[number]} to {bounds[number + 1]}",
                "edges": inside.sum(),
                "mean": found[inside].mean(),
                "share present": f"{real[inside].mean():.3f} ({error:.3f})",
            }
        )
    show(records)


if __name__ == "__main__":
    main(__doc__, recovery, prediction, priors, calibration)
