"""Panels and diaries: the three networks, and each person's own, beside mlVAR."""

import argparse
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ggmsel
from benchmarks import common, peers

SIZE, OWN_LAG, FIRST_SEED = 8, 0.4, 200
STUDY = {"subject": "id", "time": "wave"}
SHORT = {"chains": 2, "warmup": 200, "draws": 500}
OTHERS = ~np.eye(SIZE, dtype=bool)
TIMED_SECONDS = 3
NETWORKS = "temporal", "contemporaneous", "between"


class Case(NamedTuple):
    table: pd.DataFrame
    truth: dict[str, np.ndarray]  # each network's matrix in the population
    lags: np.ndarray  # (people, p, p)
    partial: np.ndarray


def _graph(rng: np.random.Generator) -> np.ndarray:
    """Partial correlations of 0.3 along a random chain, of which a quarter are negative."""
    order, matrix = rng.permutation(SIZE), np.zeros((SIZE, SIZE))
    matrix[order[:-1], order[1:]] = rng.choice([0.3, 0.3, 0.3, -0.3], SIZE - 1)
    return matrix + matrix.T


def simulated(people: int, waves: int, seed: int, spread: float = 0.0) -> Case:
    """With a ``spread``, all cross lags vary by that much, and the graph's edges by two thirds."""
    rng, lags = np.random.default_rng(seed), OWN_LAG * np.eye(SIZE)
    arcs = rng.choice(np.flatnonzero(OTHERS), SIZE // 2, replace=False)
    lags.flat[arcs] = rng.choice([0.25, -0.25], len(arcs))
    truth = dict(zip(NETWORKS, (lags, _graph(rng), _graph(rng)), strict=True))
    own = lags + spread * OTHERS * rng.normal(size=(3 * people, SIZE, SIZE))
    noise = np.triu(rng.normal(size=own.shape), 1) * (truth["contemporaneous"] != 0)
    partial = truth["contemporaneous"] + 2 / 3 * spread * (noise + noise.mT)
    usable = np.abs(np.linalg.eigvals(own)).max(axis=1) < 0.95
    usable &= np.linalg.eigvalsh(partial)[:, -1] < 0.95
    own, partial = own[usable][:people], partial[usable][:people]
    roots = np.linalg.cholesky(np.linalg.inv(np.eye(SIZE) - partial))
    means = ggmsel.simulate.rows(np.eye(SIZE) - truth["between"], people, seed=rng)
    now, rows = np.zeros((people, 1, SIZE)), []
    for _ in range(50 + waves):
        now = now @ own + rng.normal(size=now.shape) @ roots.mT
        rows.append(means + now[:, 0])
    table = pd.DataFrame(np.stack(rows[50:], axis=1).reshape(-1, SIZE))
    person, wave = np.indices((people, waves)).reshape(2, -1)
    return Case(table.assign(id=person, wave=wave), truth, own, partial)


def _lags(result: Any, column: str = "coefficient", fdr: float | None = None) -> np.ndarray:
    table = result.temporal_edges(fdr=fdr)
    return table.pivot(index="source", columns="target", values=column).to_numpy()


def _in_units(lags: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    scale = table.iloc[:, :SIZE].std().to_numpy()
    return lags * scale / scale[:, None]


def _selected(fit: ggmsel.Fit) -> dict[str, np.ndarray]:
    """Each network at a false discovery rate of 0.05, and by the median rule, less own lags."""
    temporal = [_lags(fit, "selected", fdr) & OTHERS for fdr in (0.05, None)]
    graphs = ([x.graph(fdr=0.05), x.graph()] for x in (fit, fit.between))
    return dict(zip(NETWORKS, map(np.array, (temporal, *graphs)), strict=True))


def _recovery(found: list[dict[str, np.ndarray]], cases: list[Case]) -> dict[str, str]:
    """The false share and sensitivity of the first selection, and the MCC of the second."""
    cells = {}
    for name in NETWORKS:
        both = np.array([np.broadcast_to(x[name], (2, SIZE, SIZE))[:, OTHERS] != 0 for x in found])
        (strict, usual), true = (
            both.swapaxes(0, 1),
            np.array([x.truth[name][OTHERS] != 0 for x in cases]),
        )
        mcc = np.corrcoef(usual.ravel(), true.ravel())[0, 1]
        cells[name] = f"{np.mean(~true[strict]):.2f} / {np.mean(strict[true]):.2f} / {mcc:.2f}"
    return cells


def _mlvar(cases: list[Case]) -> list[dict[str, np.ndarray]]:
    if not peers.installed("mlVAR"):
        print("(mlVAR is not installed)\n")
        return []
    return [peers.cached("mlvar", x.table[["id", *range(SIZE)]].to_numpy()) for x in cases]


def _seeds(options: argparse.Namespace) -> range:
    return range(FIRST_SEED, FIRST_SEED + (2 if options.quick else 10))


def panels(options: argparse.Namespace) -> None:
    """The own lags, and each network's false share / sensitivity / MCC, from 3 to 100 waves."""
    records = []
    for people, waves in (300, 3), (60, 20), (30, 100):
        cases = [simulated(people, waves, seed) for seed in _seeds(options)]
        fits = [common.fit(x.table, **STUDY, **SHORT) for x in cases]
        mean, lower, upper = (
            np.array([np.diagonal(_lags(x, column)) for x in fits])
            for column in ("coefficient", "lower", "upper")
        )
        shape = {"people": people, "waves": waves}
        records.append(
            shape
            | {"method": "ggmsel", "bias": common.with_error(mean.mean(axis=1) - OWN_LAG, 3)}
            | {"coverage": np.mean((lower <= OWN_LAG) & (upper >= OWN_LAG))}
            | _recovery([*map(_selected, fits)], cases)
        )
        if waves == 20 and (found := _mlvar(cases)):
            bias = common.with_error([x["own_lags"].mean() - OWN_LAG for x in found], 3)
            peer = {"method": "mlVAR", "bias": bias, "coverage": ""}
            records.append(shape | peer | _recovery(found, cases))
    common.show(records)


def _estimates(results: list[Any], tables: list[pd.DataFrame]) -> tuple[np.ndarray, np.ndarray]:
    lags = [_in_units(_lags(x), table) for x, table in zip(results, tables, strict=True)]
    return np.array(lags), np.array([x.partial_correlation for x in results])


def _errors(estimates: list[tuple[np.ndarray, np.ndarray]], cases: list[Case]) -> dict[str, str]:
    gaps = [
        (x - y.lags, (z - y.partial)[:, OTHERS]) for (x, z), y in zip(estimates, cases, strict=True)
    ]
    errors = np.sqrt([[np.mean(x**2) for x in pair] for pair in gaps]).T
    names = "error of own networks' lags", "of their partial correlations"
    return {name: common.with_error(x, 3) for name, x in zip(names, errors, strict=True)}


def diaries(options: argparse.Namespace) -> None:
    """Forty people with 50 rows each, whose cross lags vary with a spread of 0.15."""
    cases, records = [simulated(40, 50, seed, 0.15) for seed in _seeds(options)], []

    def add(method: str, found: list[dict[str, np.ndarray]], estimates: list[Any]) -> None:
        pairs = zip(found, cases, strict=False)
        false = sum(np.any(x["temporal"][0][y.truth["temporal"] == 0]) for x, y in pairs)
        networks = _recovery(found, cases) | {"fits with a false lag": false} if found else {}
        records.append({"method": method} | networks | _errors(estimates, cases))

    for name, personal in ("random effects", True), ("one shared network", False):
        fits = [common.fit(x.table, random_effects=personal, **STUDY, **SHORT) for x in cases]
        results = [list(x.people.values()) if personal else [x] for x in fits]
        own = [_estimates(x, [y.table] * len(x)) for x, y in zip(results, cases, strict=True)]
        add(name, [*map(_selected, fits)], own)
    warned = sum(not x.assumptions.query("check.str.contains('design')").passed.all() for x in fits)
    apart = []
    for case in cases:
        tables = [x.drop(columns="id") for _, x in case.table.groupby("id")]
        fits = [
            common.fit(
                x, time="wave", tails="gaussian", sampler="griddy", chains=1, warmup=50, draws=200
            )
            for x in tables
        ]
        apart.append(_estimates(fits, tables))
    add("a fit for each person", [], apart)
    common.show(pd.DataFrame(records).fillna(""))
    print(f"The shared network's fits warned that people differ in {warned} of {len(cases)}.\n")


def _measured(table: pd.DataFrame, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    start = time.process_time()
    fit = common.fit(table, **options)
    seconds = time.process_time() - start
    found = {"converged": fit.converged, "draws": fit.settings["draws"], "CPU seconds": seconds}
    return fit.summary(), found | {"GB": common.peak_gigabytes()}


def _real_tables(options: argparse.Namespace) -> dict[str, tuple[pd.DataFrame, dict[str, Any]]]:
    tables = {}
    if (panel := common.user_table(options, "sai_panel.csv")) is not None:
        tables["sai_panel"] = panel.drop(columns="study"), {"subject": "person", "time": "wave"}
    if (diary := common.user_table(options, "esm_fried2021.csv")) is not None:
        roles = {"subject": "subj_id", "time": ["dayvar", "beepvar"], "random_effects": True}
        tables["esm_fried2021"] = diary.drop_duplicates(["subj_id", "dayvar", "beepvar"]), roles
    return tables


def real(options: argparse.Namespace) -> None:
    """Default fits of a panel and of a diary with random effects."""
    for name, (table, roles) in _real_tables(options).items():
        summary, found = common.apart(_measured, table, roles)
        print(summary, "\n")
        common.show([{"table": name} | found])


def _cost(table: pd.DataFrame, options: dict[str, Any]) -> dict[str, float]:
    """Time a chain's next iterations, without compiling them or summarising their draws."""
    [run] = common.fit(table, chains=1, warmup=8, draws=8, **options)._continuation.runs
    run.plan, start, count = replace(run.plan, least=10**6, most=10**6), time.process_time(), 0
    while (seconds := time.process_time() - start) < TIMED_SECONDS:
        count += run.advance()
    return {"CPU ms an iteration": 1000 * seconds / count, "GB": common.peak_gigabytes()}


def growth(options: argparse.Namespace) -> None:
    """The cost of one chain on each real table, and on ten copies of its people."""
    records = []
    for name, (table, roles) in list(_real_tables(options).items())[: 1 if options.quick else None]:
        person = table[roles["subject"]].astype(str)
        # These are the tails that each default fit chooses.
        roles |= {"tails": "gaussian" if "random_effects" in roles else "student"}
        for copies in 1, 10:
            parts = [table.assign(**{person.name: f"{x} " + person}) for x in range(copies)]
            cost = common.apart(_cost, pd.concat(parts, ignore_index=True), roles)
            records.append({"table": name, "people": copies * person.nunique()} | cost)
    common.show(records)


if __name__ == "__main__":
    common.main(__doc__, panels, diaries, real, growth)
