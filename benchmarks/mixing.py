"""Do two default fits with different seeds agree? BDgraph gets the same time on two cores."""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks import peers
from benchmarks.common import bfi, fit, main, show, stock_returns, timed, user_table


def peer_agreement(rows: np.ndarray, seconds: float) -> dict[str, float]:
    """Two seeds of BDgraph at once, which together take about as long as one of our fits."""
    pilot = 100 if rows.shape[1] > 50 else 1000
    length = int(pilot * seconds / peers.run("bdgraph", rows, iter=pilot)["seconds"])
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda seed: peers.run("bdgraph", rows, seed, iter=length), (0, 1))
    return {
        "BDgraph's gap": np.abs(first["probability"] - second["probability"]).max(),
        "its seconds": max(first["seconds"], second["seconds"]),
    }


def agreement(rows: np.ndarray, options: Namespace) -> None:
    """The first fit includes compiling. A quick run gives BDgraph at most a minute."""
    (first, cold), (second, warm) = (timed(fit, rows, seed=seed) for seed in range(2))
    record = {
        "moves": ", ".join(first.settings["moves"]) or "none",
        "draws": [x.settings["draws"] for x in (first, second)],
        "converged": [first.converged, second.converged],
        "largest gap": (first.edge_probability - second.edge_probability).abs().max(axis=None),
        "seconds": [round(cold), round(warm)],
    }
    show([record | peer_agreement(peers.scaled(rows), min(warm, 60) if options.quick else warm)])


def items(options: Namespace) -> None:
    """bfi's complete rows"""
    agreement(bfi(), options)


def sachs(options: Namespace) -> None:
    """the logarithms of Sachs's proteins"""
    if (table := user_table(options, "sachs.csv")) is not None:
        agreement(np.log(table.to_numpy()), options)


def stocks(options: Namespace) -> None:
    """daily returns of 100 stocks"""
    agreement(stock_returns(100), options)


def genes(options: Namespace) -> None:
    """BDgraph's expression table of 60 people and 100 genes"""
    agreement(peers.cached("genes")["rows"], options)


def ranks(options: Namespace) -> None:
    """default copula fits of all of bfi, gaps included, and of Sachs's raw values"""
    records = []
    for name, rows in {
        "bfi": bfi(complete=False),
        "Sachs": user_table(options, "sachs.csv"),
    }.items():
        if rows is not None:
            result, seconds = timed(fit, rows, copula=True)
            edges = result.edges()
            records.append(
                {
                    "table": name,
                    "rows": len(rows),
                    "draws": result.settings["draws"],
                    "converged": result.converged,
                    "edges": edges["selected"].sum(),
                    "largest error": edges["mc_error"].max(),
                    "seconds": seconds,
                }
            )
    show(records)


if __name__ == "__main__":
    main(__doc__, items, sachs, stocks, genes, ranks)
