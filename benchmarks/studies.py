"""Graph recovery when rows are not clean, independent Gaussians, and what each remedy costs."""

import re
import sys
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ggmsel
from benchmarks.common import fit, main, show, upper, user_table, with_error
from benchmarks.speed import iteration_seconds

SHORT = {"chains": 2, "draws": 500}
Spoil = Callable[[np.ndarray, np.random.Generator], pd.DataFrame]


def frame(values: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(values).add_prefix("x").assign(**columns)


def student(rows, rng):
    return frame(rows / np.sqrt(rng.chisquare(4, (len(rows), 1)) / 4))


def wild_rows(rows, rng):
    wild = 10 * rng.standard_normal((4, rows.shape[1]))
    return frame(rng.permutation(np.vstack([rows[4:], wild])))


def wild_cells(rows, rng):
    return frame(np.where(rng.random(rows.shape) < 0.01, rng.normal(0, 10, rows.shape), rows))


def series(rows, rng):
    return frame(lfilter([1], [1, -0.7], rows, axis=0), day=np.arange(len(rows)))


def people(rows, rng):
    person = np.arange(len(rows)) // 20
    return frame(rows + rng.normal(0, 1.5, (person[-1] + 1, rows.shape[1]))[person], person=person)


def batches(rows, rng):
    second = np.arange(len(rows)) >= len(rows) // 2
    shifted = rows + np.outer(second, rng.normal(0, 2, rows.shape[1]))
    return frame(shifted, batch=np.where(second, "b", "a"))


def hidden(rows, rng):
    return frame(rows + rng.standard_normal((len(rows), 2)) @ rng.normal(0, 0.8, (2, len(rows.T))))


CASES: dict[str, tuple[Spoil, dict]] = {
    "Clean": (lambda rows, _: frame(rows), {}),
    "Clean, as Student-t": (lambda rows, _: frame(rows), {"tails": "student"}),
    "Clean, with factors": (lambda rows, _: frame(rows), {"factors": "auto"}),
    "Student-t rows": (student, {}),
    "Four wild rows": (wild_rows, {}),
    "1% wild cells": (wild_cells, {"copula": True}),
    "Autocorrelation 0.7": (series, {"time": "day"}),
    "20 people x 20 rows": (people, {"subject": "person"}),
    "Two batches": (batches, {"covariates": ["batch"]}),
    "Two hidden factors": (hidden, {"factors": "auto"}),
}


def case(spoil: Spoil, seed: int, size: int = 30, rows: int = 400) -> tuple:
    """A spoilt table and its true precision."""
    rng = np.random.default_rng(seed)
    truth = ggmsel.simulate.precision("sparse", size, density=3 / size, seed=rng)
    clean = ggmsel.simulate.rows(truth, rows, seed=rng)
    return spoil(clean / np.sqrt(np.diagonal(np.linalg.inv(truth))), rng), truth


def seeds(options: Namespace) -> range:
    """The constants were chosen on the quick seeds."""
    return range(3) if options.quick else range(100, 110)


def scores(result: ggmsel.Fit, truth: np.ndarray) -> tuple[float, float, bool]:
    chosen, checks = upper(result.graph(fdr=0.05)), result.assumptions
    false = np.sum(chosen & (upper(truth) == 0)) / max(chosen.sum(), 1)
    return false, ggmsel.metrics.mcc(result.graph(), truth), not checks["passed"].all()


def recovery(options: Namespace) -> None:
    """false share of graph(fdr=0.05) and MCC at 400 x 30, as plain Gaussians and with the remedy"""
    records = []
    for name, (spoil, remedy) in CASES.items():
        plain, cured = [], []
        for seed in seeds(options):
            table, truth = case(spoil, seed)
            cured.append(scores(fit(table, **SHORT, **remedy), truth))
            if not name.startswith("Clean"):
                plain.append(
                    scores(fit(table.filter(regex="^x"), tails="gaussian", **SHORT), truth)
                )
        record = {"table": name}
        for kind, results in ("plain", plain or cured), ("remedy", cured):
            false, mcc, flagged = np.transpose(results)
            record |= {f"{kind}: false": with_error(false), f"{kind}: MCC": with_error(mcc)}
            record[f"{kind}: flagged"] = f"{flagged.sum():.0f}"
        records.append(record)
        print(record, file=sys.stderr)
    show(records)


def _ranking(strength: np.ndarray, truth: np.ndarray) -> float:
    from sklearn.metrics import average_precision_score

    return average_precision_score(upper(truth) != 0, np.abs(upper(strength)))


def _best(precisions: list[np.ndarray], truth: np.ndarray) -> tuple[float, float]:
    """The best MCC and the best average precision along a path, chosen knowing the truth."""
    mccs = [ggmsel.metrics.mcc(np.abs(x) > 1e-4, truth) for x in precisions]
    return max(mccs), max(_ranking(x, truth) for x in precisions)


def _latent_lasso(table: pd.DataFrame) -> list[np.ndarray]:
    from contextlib import redirect_stdout

    from gglasso.solver.single_admm_solver import ADMM_SGL

    matrix, start = table.corr().to_numpy(), np.eye(table.shape[1])
    with redirect_stdout(None):
        return [
            ADMM_SGL(matrix, sparsity, start, latent=True, mu1=rank * sparsity)[0]["Theta"]
            for sparsity in np.geomspace(0.01, 0.2, 8)
            for rank in (2.0, 3.0, 4.5, 7.0)
        ]


def _residual_lasso(table: pd.DataFrame) -> list[np.ndarray]:
    from sklearn.covariance import graphical_lasso

    values = table.drop(columns="day").to_numpy()
    before = np.column_stack([np.ones(len(values) - 1), values[:-1]])
    residuals = values[1:] - before @ np.linalg.lstsq(before, values[1:])[0]
    return [graphical_lasso(np.corrcoef(residuals.T), x)[1] for x in np.geomspace(0.03, 0.5, 12)]


def rivals(options: Namespace) -> None:
    """against lassos whose penalties are chosen knowing the true graph"""
    records = []
    for name, spoil, remedy, rows, peer in [
        ("Two hidden factors", hidden, {"factors": "auto"}, 400, _latent_lasso),
        ("Series of 400", series, {"time": "day"}, 400, _residual_lasso),
        ("Series of 100", series, {"time": "day"}, 100, _residual_lasso),
    ]:
        results = []
        for seed in seeds(options):
            table, truth = case(spoil, seed, rows=rows)
            result = fit(table, **SHORT, **remedy)
            ours = (
                ggmsel.metrics.mcc(result.graph(), truth),
                _ranking(result.edge_probability, truth),
            )
            results.append([*ours, *_best(peer(table), truth)])
        names = "MCC", "average precision", "peer's MCC", "peer's average precision"
        records.append(
            {"table": name} | dict(zip(names, map(with_error, np.transpose(results)), strict=True))
        )
    show(records)


def _clean_rows(rng: np.random.Generator, rows: int, size: int) -> np.ndarray:
    truth = ggmsel.simulate.precision(rng.choice(["identity", "banded", "sparse"]), size, seed=rng)
    return ggmsel.simulate.rows(truth, rows, seed=rng) / np.sqrt(np.diagonal(np.linalg.inv(truth)))


def _plain(rng: np.random.Generator, rows: int, size: int) -> tuple[pd.DataFrame, dict]:
    return frame(_clean_rows(rng, rows, size)), {}


def _groups(rng: np.random.Generator, rows: int, size: int) -> tuple[pd.DataFrame, dict]:
    """Two groups whose means differ by up to four standard deviations in every column."""
    group = rng.random(rows) < 0.4
    values = _clean_rows(rng, rows, size) + rng.uniform(0, 4) * group[:, None]
    return frame(values, group=np.where(group, "a", "b")), {"groups": "group"}


def _diary(rng: np.random.Generator, people: int, days: int, beeps: int, size: int) -> tuple:
    """Stationary series with own lags up to 0.7, and a chain of lags between the variables."""
    length, lags = days * beeps, np.diag(rng.uniform(0, 0.7, size)) + 0.2 * np.eye(size, k=1)
    values = _clean_rows(rng, people * (length + 50), size).reshape(-1, people, size)
    for step in range(1, len(values)):
        values[step] += values[step - 1] @ lags
    values = (values[50:] + rng.normal(size=(people, size))).transpose(1, 0, 2).reshape(-1, size)
    person, day, beep = np.indices((people, days, beeps)).reshape(3, -1)
    roles = {"subject": person} if people > 1 else {}
    times = {"day": day} | ({"beep": beep} if beeps > 1 else {})
    return frame(values, **roles, **times), {x: x for x in roles} | {"time": list(times)}


CLEAN: list[tuple[str, Callable, tuple[int, ...]]] = [
    *(
        ("{} x {}", _plain, x)
        for x in [(8, 3), (20, 10), (30, 100), (60, 5), (400, 30), (5000, 10)]
    ),
    *(("two groups, {} x {}", _groups, x) for x in [(80, 4), (600, 10)]),
    *(
        ("{} people, {} days, {} beeps x {}", _diary, x)
        for x in [
            (1, 60, 1, 5),
            (1, 500, 1, 10),
            (1, 30, 5, 6),
            (12, 50, 1, 6),
            (30, 14, 4, 8),
            (150, 4, 1, 6),
        ]
    ),
]
# How the cells were recorded, and whether they are then fitted by their ranks.
RECORDED: dict[str, tuple[Callable, bool]] = {
    "exact": (lambda x, _: x, False),
    "10% gaps": (lambda x, rng: x.mask(rng.random(x.shape) < 0.1), False),
    "whole, sd 10": (lambda x, _: (50 + 10 * x).round(), False),
    "five answers": (lambda x, _: (3 + x).round().clip(1, 5), True),
}


def _alarms(table: pd.DataFrame, roles: dict, copula: bool) -> list[str]:
    """Every refusal, warning and failed check, with least squares in place of the chains."""
    from ggmsel.results.assumptions import Residuals
    from ggmsel.rows.pilot import rough_residuals
    from ggmsel.rows.reader import Reader

    rows = Reader.of(copula=copula, subject=roles.get("subject"), time=roles.get("time"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            groups = (
                rows.of_groups(table, "group").values()
                if "groups" in roles
                else [rows.of_table(table)]
            )
        except ggmsel.DataError as error:
            return [str(error)]
    found = [str(x.message) for x in caught if "Every cell is missing" not in str(x.message)]
    for data in groups:
        # Least squares leaves residuals around fixed means, where a fit would draw random ones.
        residuals = Residuals(data, rough_residuals(data), None)
        checks = Residuals(data.within_part, residuals.raw, None).check(0.0)
        checks = [x for x in checks if "trend" not in x.check and "cycle" not in x.check]
        checks += [residuals.trend(), residuals.cycle()] if data.study.time else []
        found += [x.check for x in checks if not x.passed] + ["Student-t rows"] * data.student
    return found


def alarms(options: Namespace) -> None:
    """the share of clean tables that get a refusal, a warning, a failed check or Student-t rows"""
    records, count = [], 5 if options.quick else 20
    rng, causes = np.random.default_rng(0 if options.quick else 100), Counter[str]()
    for name, make, shape in CLEAN:
        record: dict = {"table": name.format(*shape)}
        for kind, (recorded, copula) in RECORDED.items():
            record[kind] = 0
            for _ in range(count):
                table, roles = make(rng, *shape)
                cells = table.filter(regex="^x")
                table = table.assign(**recorded((cells - cells.mean()) / cells.std(), rng))
                found = _alarms(table, roles, copula)
                causes.update({re.sub(r"'.*'|\d+", "", x)[:70] for x in found})
                record[kind] += bool(found)
        records.append(record)
    show(records)
    total = sum(x[kind] for x in records for kind in RECORDED)
    print(f"{total} of {count * len(CLEAN) * len(RECORDED)} tables, {count} in each cell")
    show([{"cause": cause, "tables": tables} for cause, tables in causes.most_common()])


def brains(options: Namespace) -> None:
    """simulated fMRI with a known graph"""
    if (table := user_table(options, "netsim4.csv")) is not None:
        names, records = table.columns[2:], []
        truth = pd.DataFrame(0.0, names, names)
        for first, second in user_table(options, "netsim4_edges.csv").to_numpy():
            truth.loc[first, second] = truth.loc[second, first] = 1
        for name, rows, roles in [
            ("no options", table[names], {"tails": "gaussian"}),
            ("subject and time", table, {"subject": "subject", "time": "time"}),
        ]:
            result = fit(rows, **roles)
            false, mcc, flagged = scores(result, truth)
            ranking = _ranking(result.edge_probability, truth)
            records.append(
                {
                    "fit": name,
                    "false": false,
                    "MCC": mcc,
                    "MCC beyond 0.1": ggmsel.metrics.mcc(result.graph(min_size=0.1), truth),
                    "average precision": ranking,
                    "flagged": flagged,
                    "converged": result.converged,
                }
            )
        print(result.summary(5), result.temporal_edges().query("source != target").head(), sep="\n")
        show(records)


def cost(options: Namespace) -> None:
    """an iteration with one option over a plain one, at 500 x 50; and at ten times the rows"""
    records, run = [], {"chains": 1, "warmup": 100, "draws": 128}
    for name in (
        "Clean",
        "Student-t rows",
        "Two batches",
        "20 people x 20 rows",
        "Autocorrelation 0.7",
        "Two hidden factors",
    ):
        spoil, remedy = CASES[name]
        results = [fit(case(spoil, 0, 50, rows)[0], **run, **remedy) for rows in (500, 5000)]
        few, many = (min(iteration_seconds(x) for _ in range(3)) for x in results)
        plain = few if name == "Clean" else plain  # noqa: F821
        records.append({"table": name, "over plain": few / plain, "ten times the rows": many / few})
    show(records)


if __name__ == "__main__":
    main(__doc__, recovery, rivals, alarms, brains, cost)
