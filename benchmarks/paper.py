"""Reproduce the figures and tables of Talluri, Baladandayuthapani and Mallick for one graph."""

from argparse import Namespace
from itertools import product

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from matplotlib.figure import Figure

import ggmsel
from benchmarks import baselines
from benchmarks.common import fit, main, show, upper, with_error
from ggmsel import metrics, simulate

ROWS = 25
SHORT = {"chains": 2, "draws": 500}
PUBLISHED_MCC = {
    "sparse": (0.30, 0.27, 0.22),
    "banded": (0.74, 0.64, 0.53),
    "block": (0.67, 0.55, 0.37),
}
PAPER_PRIOR = ggmsel.Prior(dist.InverseGamma(2.0, 0.5), dist.Beta(1.0, 1.0), shared_inclusion=False)
STOCKS = ["XOM", "CVX", "COP", "OXY", "JPM", "BAC", "C", "GS", "D"]


def gaussian_fit(rows: object, prior: ggmsel.Prior | None = None, **options: object) -> ggmsel.Fit:
    """The paper's model: Gaussian rows and, unless another is given, the uniform prior."""
    return fit(rows, prior=prior or ggmsel.Prior(structure="uniform"), tails="gaussian", **options)


def case(structure: str, size: int, replicate: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng([size, replicate])
    truth = simulate.precision(structure, size, seed=rng)
    return simulate.rows(truth, ROWS, seed=rng), truth


def prior(options: Namespace) -> None:
    """the standard deviation of a partial correlation under the prior, all edges present"""
    figure, records = Figure((10, 3), layout="constrained"), []
    for ax, size in zip(figure.subplots(1, 3, sharey=True), (3, 10, 20), strict=True):
        records.append({"p": size})
        for name, scale in {
            "uniform": 1e6,
            "tau = 1": 1.0,
            "tau = 0.5": 0.5,
            "tau = 0.1": 0.1,
        }.items():
            draws = 500 if options.quick else 4000
            run = ggmsel.sample_prior(
                size, prior=ggmsel.Prior(scale, 1.0), draws=draws, progress=False
            )
            values = run.to_inference_data().posterior["partial_correlation"].to_numpy()
            records[-1][name] = with_error(values.reshape(20, -1).std(axis=1), 3)
            heights, edges = np.histogram(values, 61, (-1, 1), density=True)
            ax.plot((edges[1:] + edges[:-1]) / 2, heights, label=name)
        records[-1]["uniform, exact"] = (size + 1) ** -0.5
        ax.set(title=f"p = {size}", xlabel="partial correlation")
    ax.legend(frameon=False)
    options.out.mkdir(exist_ok=True)
    figure.savefig(options.out / "prior.png", dpi=90)
    show(records)


def loss(options: Namespace) -> None:
    """K-L loss at n = 25 against the graphical lasso and Meinshausen-Buhlmann at rho = 0.1"""
    records, sizes = [], (5, 10) if options.quick else (5, 10, 15, 25)
    for structure, size in product(("identity", "banded", "block", "sparse", "dense"), sizes):
        losses = []
        for replicate in range(3 if options.quick else 10):
            rows, truth = case(structure, size, replicate)
            estimates = {
                "ggmsel": gaussian_fit(rows, chains=2, draws=300).precision,
                "glasso": baselines.glasso(rows),
                "MB": baselines.symmetrised(baselines.neighbourhoods(rows)),
            }
            losses.append({name: metrics.kl_loss(x, truth) for name, x in estimates.items()})
        records.append(
            {"structure": structure, "p": size, **pd.DataFrame(losses).apply(with_error)}
        )
    show(records)


def selection(options: Namespace) -> None:
    """Table 2: MCC, sensitivity and specificity at n = 25, against Wang's sampler"""
    records = []
    for structure, published in PUBLISHED_MCC.items():
        for size, target in list(zip((10, 15, 20), published, strict=True))[
            : 1 if options.quick else 3
        ]:
            scores = []
            for replicate in range(3 if options.quick else 20):
                rows, truth = case(structure, size, replicate)
                ours = gaussian_fit(rows, **SHORT).graph()
                wang = np.abs(baselines.bayesian_glasso(rows, replicate, 200, 600))
                scores.append(
                    {
                        "MCC": metrics.mcc(ours, truth),
                        "sensitivity": metrics.sensitivity(ours, truth),
                        "specificity": metrics.specificity(ours, truth),
                        **{
                            f"Wang's MCC at {x}": metrics.mcc(wang > x, truth)
                            for x in (0.001, 0.01, 0.1)
                        },
                    }
                )
            summary = pd.DataFrame(scores).apply(with_error)
            records.append({"structure": structure, "p": size, "published MCC": target, **summary})
    show(records)


def block(options: Namespace) -> None:
    """the block case at p = 20: is it the mixing or the prior?"""
    records = []
    for replicate in range(2 if options.quick else 5):
        rows, truth = case("block", 20, replicate)
        fits = [gaussian_fit(rows, seed=seed, chains=2, draws=1500) for seed in range(2)]
        sweep_alone = gaussian_fit(rows, sampler="griddy", **SHORT)
        more_rows = gaussian_fit(simulate.rows(truth, 20 * ROWS), **SHORT)
        real = np.log(np.diag(truth) * rows.var(axis=0, ddof=1)).sum()
        records.append(
            {
                "condition number": np.linalg.cond(truth),
                "K-L, sweep alone": metrics.kl_loss(sweep_alone.precision, truth),
                **{
                    f"K-L, seed {i}": metrics.kl_loss(x.precision, truth)
                    for i, x in enumerate(fits)
                },
                "converged": all(x.converged for x in fits),
                "sum of log VIF, true": real,
                "fitted": np.log(np.diag(fits[0].precision) * rows.var(axis=0, ddof=1)).sum(),
                "K-L at n = 500": metrics.kl_loss(more_rows.precision, truth),
            }
        )
    show(records)


def dense(options: Namespace) -> None:
    """the block and dense cases under other options, and the lasso without the data's units"""
    flat = ggmsel.Prior(inclusion=dist.Beta(1.0, 1.0), structure="communities")
    choices = {
        "communities": {"prior": flat},
        "factors": {"prior": ggmsel.Prior(structure="hubs"), "factors": "auto"},
    }
    cells = [("block", 10), ("block", 15), ("block", 20), ("block", 25), ("dense", 25)]
    for structure, size in cells[: 1 if options.quick else None]:
        scores = []
        for replicate in range(3 if options.quick else 10):
            rows, truth = case(structure, size, replicate)
            spreads = rows.std(axis=0, ddof=1)
            scaled = baselines.glasso(rows / spreads) / np.outer(spreads, spreads)
            score = {"K-L, glasso": metrics.kl_loss(baselines.glasso(rows), truth)}
            score["K-L, standardised glasso"] = metrics.kl_loss(scaled, truth)
            for name, own in choices.items():
                result = gaussian_fit(rows, chains=1, draws=512, **own)
                score[f"K-L, {name}"] = metrics.kl_loss(result.precision, truth)
                score[f"MCC, {name}"] = metrics.mcc(result.graph(), truth)
            scores.append(score)
        show([{"structure": structure, "p": size, **pd.DataFrame(scores).apply(with_error)}])


def stocks(options: Namespace) -> None:
    """the stock study on 73 periods of 17 days: top graphs, and squared error on 13 held out"""
    daily = ggmsel.datasets.stocks()[STOCKS].to_numpy()
    periods = daily[: 73 * 17].reshape(73, 17, -1).sum(axis=1)
    show(
        gaussian_fit(pd.DataFrame(periods, columns=STOCKS), draws=20_000)
        .top_graphs(3)
        .assign(edges=lambda x: [", ".join(map("-".join, y)) for y in x["edges"]])
    )
    errors = []
    for split in range(3 if options.quick else 20):
        rows = periods if split == 0 else np.random.default_rng(split).permutation(periods)
        train, test = np.split(
            (rows - rows[:60].mean(axis=0)) / rows[:60].std(axis=0, ddof=1), [60]
        )
        hidden = np.where(np.eye(9, dtype=bool), np.nan, test[:, None, :]).reshape(-1, 9)
        record = {}
        for name, own in {"selection": PAPER_PRIOR, "single penalty": None}.items():
            result = gaussian_fit(train, prior=own, **SHORT)
            for label, top in {", top 10": 10, "": None}.items():
                guesses = result.predict(hidden, top=top)[np.isnan(hidden)]
                record[name + label] = np.sum((guesses - test.ravel()) ** 2)
        for name, estimate in {"glasso": baselines.glasso, "MB": baselines.neighbourhoods}.items():
            record[name] = baselines.prediction_error(estimate(train), test) * test.size
        errors.append(record)
    table = pd.DataFrame(errors)
    show(
        {
            "method": name,
            "last 13 held out": x[0],
            "all splits": with_error(x),
            "less glasso's": with_error(x - table["glasso"]),
        }
        for name, x in table.items()
    )


def published_sampler(options: Namespace) -> None:
    """how far sampler="paper" lands from the exact posterior, in edge probability"""
    records, draws = [], 500 if options.quick else 4000
    shared = ggmsel.Prior(dist.InverseGamma(2.0, 0.5), dist.Beta(1.0, 1.0), shared_slab_scale=True)
    priors = {"fixed": ggmsel.Prior(0.3, 0.5), "per edge": PAPER_PRIOR, "shared": shared}
    for (name, own), count in product(priors.items(), (25, 500, 50_000)):
        rows = simulate.rows(simulate.precision("banded", 10), count)
        exact, again, paper = (
            upper(
                gaussian_fit(
                    rows, prior=own, sampler=sampler, seed=seed, draws=draws
                ).edge_probability
            )
            for seed, sampler in enumerate(["auto", "auto", "paper"])
        )
        records.append(
            {
                "tau and q": name,
                "n": count,
                "mean gap": np.abs(paper - exact).mean(),
                "largest gap": np.abs(paper - exact).max(),
                "largest between exact seeds": np.abs(again - exact).max(),
                "edges, exact": exact.sum(),
                "edges, paper": paper.sum(),
            }
        )
    show(records)


if __name__ == "__main__":
    main(__doc__, prior, loss, selection, block, dense, stocks, published_sampler)
