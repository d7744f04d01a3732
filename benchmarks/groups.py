"""Linked groups against independent fits, fused and group lassos, and discriminant analysis.

``--quick`` also makes the chains short. The peers need gglasso, nilearn and scikit-learn 1.8.
"""

import argparse
import contextlib
import importlib.util
import io
import itertools
import time
from typing import Any

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.metrics import average_precision_score, log_loss, matthews_corrcoef
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.preprocessing import StandardScaler

import ggmsel
from benchmarks.common import main, show, upper, user_table, with_error

SIZE, ROWS = 25, 200
LABELLED = {"iris": "label", "wine": "cultivar", "crabs": "label", "olive": "label"}
LABELLED |= {"wine27": "label", "wdbc": "Diagnosis"}


def fit(options: argparse.Namespace, data: Any, groups: Any, **more: Any) -> ggmsel.GroupFit:
    short = {"chains": 2, "warmup": 200, "draws": 400} if options.quick else {}
    return ggmsel.fit_groups(data, groups, progress=False, **short | more)


def by_pair(result: ggmsel.GroupFit, table: pd.DataFrame) -> pd.DataFrame:
    """One of the result's tables, in the order of `upper`."""
    names = next(iter(result.groups.values())).mean.index
    return table.iloc[np.lexsort([names.get_indexer(table[x]) for x in ("target", "source")])]


def differing(result: ggmsel.GroupFit, margin: float) -> np.ndarray:
    """The probability that each pair differs by the margin or, without one, outright."""
    if margin == 0:
        return by_pair(result, result.common_edges())["probability_unequal"].to_numpy()
    return by_pair(result, result.differences(margin=margin))["probability_differs"].to_numpy()


def returns(options: argparse.Namespace) -> pd.DataFrame | None:
    """Daily log returns of the first stocks, without the days of splits."""
    if (prices := user_table(options, "stock_prices.csv")) is None:
        return None
    changes = np.log(prices.iloc[:, :SIZE]).diff()
    return changes[(changes.abs() < 0.3).all(axis=1)]


def halves(options: argparse.Namespace) -> None:
    """Edges that differ with probability above 0.5 between random halves of 200 rows each."""
    tables = {x: user_table(options, f"{x}.csv") for x in ("bfi", "boredom")}
    records = []
    for name, table in (tables | {"stocks": returns(options)}).items():
        if table is None:
            continue
        table, found = table.select_dtypes("number").iloc[:, :SIZE].dropna(), []
        for seed in range(3 if options.quick else 20):
            result = fit(options, table.sample(2 * ROWS, random_state=seed), [0, 1] * ROWS)
            counts = [np.sum(differing(result, margin) > 0.5) for margin in (0.1, 0)]
            found.append([*counts, result.evidence()["probability"]])
        columns = "by more than 0.1", "outright", "probability that the networks differ"
        records.append({"table": name, **pd.DataFrame(found, columns=columns).apply(with_error)})
    show(records)


def planted_pair(seed: int) -> list[np.ndarray]:
    """Two graphs of mean degree 3. A third of the edges are in one alone, or change sign."""
    rng, pairs = np.random.default_rng(seed), np.triu_indices(SIZE, 1)
    while True:
        chosen, values = rng.permutation(len(pairs[0]))[:42], np.zeros((2, len(pairs[0])))
        values[:, chosen] = rng.uniform(0.15, 0.35, 42) * rng.choice([-1, 1], 42)
        values[0, chosen[:5]] = values[1, chosen[5:10]] = 0
        values[1, chosen[10:14]] *= -1
        matrices = np.zeros((2, SIZE, SIZE))
        matrices[:, *pairs] = values
        if np.linalg.eigvalsh(matrices := matrices + matrices.mT + np.eye(SIZE)).min() > 0.05:
            return list(matrices)


def drawn(precisions: list[np.ndarray], seed: int, rows: int = ROWS) -> tuple[np.ndarray, Any]:
    rng = np.random.default_rng([seed, 1])
    parts = [ggmsel.simulate.rows(x, rows, seed=rng) for x in precisions]
    return np.vstack(parts), np.repeat(np.arange(len(parts)), rows)


def fused_lasso(parts: list[np.ndarray], truth: np.ndarray) -> dict[str, float]:
    """The MCC of its differences with the penalties that BIC chooses, and with the best ones."""
    from gglasso.solver.admm_solver import ADMM_MGL

    spread, found = np.vstack(parts).std(axis=0), []
    covariances = np.array([np.cov((x / spread).T) for x in parts])
    for penalties in itertools.product((0.03, 0.06, 0.1, 0.15), (0.02, 0.04, 0.07, 0.1, 0.15)):
        with contextlib.redirect_stdout(io.StringIO()):
            start = np.array([np.eye(SIZE)] * 2)
            theta = ADMM_MGL(covariances, *penalties, "FGL", start)[0]["Theta"]
        first, second = map(upper, theta)
        differs = np.abs(first - second) > 1e-6
        count = np.sum(first != 0) + np.sum(differs & (second != 0))
        misfit = ROWS * (np.sum(theta * covariances) - np.linalg.slogdet(theta)[1].sum())
        found.append((misfit + count * np.log(2 * ROWS), matthews_corrcoef(truth, differs)))
    return {"fused lasso, BIC": min(found)[1], "fused lasso, best": max(x for _, x in found)}


def planted(options: argparse.Namespace) -> None:
    """MCC of the edges found to differ, and how often those of each probability do."""
    records, claims = [], []
    for seed in range(8 if options.quick else 40):
        precisions = planted_pair(seed)
        (rows, labels), truth = drawn(precisions, seed), upper(precisions[0] != precisions[1])
        linked, apart = (fit(options, rows, labels, link=x) for x in ("shared", "none"))
        found = {"linked, outright": differing(linked, 0), "linked, by 0.1": differing(linked, 0.1)}
        found["independent, by 0.1"] = differing(apart, 0.1)
        records.append({name: matthews_corrcoef(truth, x > 0.5) for name, x in found.items()})
        if importlib.util.find_spec("gglasso"):
            records[-1] |= fused_lasso(np.split(rows, 2), truth)
        claims.append(pd.DataFrame({"claimed": found["linked, outright"], "true": truth}))
    show([pd.DataFrame(records).apply(with_error)])
    table = pd.concat(claims)
    bands = table.groupby(pd.cut(table["claimed"], [-1, 0.1, 0.3, 0.5, 0.7, 0.9, 1]))
    show(bands.mean().assign(pairs=bands.size()))


def of_covariances(
    options: argparse.Namespace, precisions: list[np.ndarray], rows: tuple[int, int], seed: int
) -> ggmsel.GroupFit:
    rng, n = np.random.default_rng([seed, 2]), dict(enumerate(rows))
    samples = {x: np.cov(ggmsel.simulate.rows(precisions[x], n[x], seed=rng).T) for x in n}
    return fit(options, None, None, covariance=samples, n=n)


def nearly_equal_pair(seed: int, spread: float, everywhere: bool = False) -> list[np.ndarray]:
    """Two graphs whose 37 edges, or else all of whose pairs, differ by normal amounts."""
    rng, common = np.random.default_rng([seed, 3]), planted_pair(seed)[0]
    while True:
        common = 0.95 * common + 0.05 * np.eye(SIZE)  # which leaves room for the differences
        half = np.triu(rng.normal(0, spread / 2, common.shape) * (everywhere | (common != 0)), 1)
        pair = [common + sign * (half + half.T) for sign in (1, -1)]
        if np.linalg.eigvalsh(pair).min() > 0.05:
            return pair


def small(options: argparse.Namespace) -> None:
    """Coverage of 95% intervals for differences of spread 0.05, over the pairs that differ."""
    records = []
    cases = [(x, False) for x in ((200, 200), (300, 600), (1000, 1000))] + [((1000, 1000), True)]
    for rows, everywhere in cases:
        found = []
        for seed in range(100, 112 if options.quick else 150):
            pair = nearly_equal_pair(seed, 0.05, everywhere)
            result, truth = of_covariances(options, pair, rows, seed), upper(pair[1] - pair[0])
            table, total = by_pair(result, result.differences()), result.centrality_differences()
            covered = (table["lower"] <= truth) & (truth <= table["upper"])
            strength = np.sum(np.abs(upper(pair[0])) - np.abs(upper(pair[1])))
            found.append(
                {
                    "coverage": covered[truth != 0].mean(),
                    "of total strength": float(total["lower"][0] <= strength <= total["upper"][0]),
                    "Bayes factor above 3": float(result.evidence()["bayes_factor"] > 3),
                }
            )
        case = {"rows": rows, "differing": "all pairs" if everywhere else "the edges"}
        records.append(case | {**pd.DataFrame(found).apply(with_error)})
    show(records)


def selection(options: argparse.Namespace) -> None:
    """False share and power at a false discovery rate of 0.05, when 14 edges differ."""
    records = []
    for seed in range(100, 120 if options.quick else 160):
        pair = planted_pair(seed)
        result, gaps = of_covariances(options, pair, (ROWS, ROWS), seed), upper(pair[0] - pair[1])
        records.append({})
        for margin in 0, 0.1:
            chosen = by_pair(result, result.differences(margin=margin, fdr=0.05))["selected"]
            real = np.abs(gaps) > margin
            records[-1][f"false share, {margin}"] = chosen[~real].sum() / max(chosen.sum(), 1)
            records[-1][f"power, {margin}"] = chosen[real].mean()
    show([pd.DataFrame(records).apply(with_error, digits=3)])


def shuffles(options: argparse.Namespace) -> None:
    """False alarms when a table's rows are split at random, 1 to 2, and fitted by their ranks."""
    columns = {"boredom": "^(?!language)", "adhd": "^(?!group)", "bfi": r"^[AEN]\d"}
    for name, pattern in columns.items():
        if (table := user_table(options, f"{name}.csv")) is None:
            continue
        table, found = table.filter(regex=pattern).dropna(), []
        for seed in range(5 if options.quick else 50):
            labels = np.random.default_rng(seed).permutation(len(table)) < len(table) / 3
            result = fit(options, table, pd.Categorical(labels), copula=True)
            total = result.centrality_differences().iloc[0]
            found.append(
                {
                    "total strength, larger group less smaller": total["difference"],
                    "its interval excludes zero": float(total["lower"] > 0 or total["upper"] < 0),
                    "Bayes factor above 3": float(result.evidence()["bayes_factor"] > 3),
                    "edges selected": result.differences(margin=0, fdr=0.05)["selected"].sum(),
                }
            )
        show([{"table": name, "splits": len(found), **pd.DataFrame(found).apply(with_error)}])


def unrelated(options: argparse.Namespace) -> None:
    """MCC of each group's graph when two groups of 100 rows have nothing in common."""
    records = []
    for seed in range(8 if options.quick else 40):
        precisions = [planted_pair(7000 + 2 * seed + x)[0] for x in range(2)]
        scores = {}
        for link in "shared", "none":
            fits = fit(options, *drawn(precisions, 100 + seed, 100), link=link).groups.values()
            scores[link] = np.mean(
                [*map(ggmsel.metrics.mcc, (x.graph() for x in fits), precisions)]
            )
        records.append(scores | {"loss": scores["none"] - scores["shared"]})
    show([pd.DataFrame(records).apply(with_error, digits=3)])


def subjects(options: argparse.Namespace) -> None:
    """Average precision for each of 6 subjects with 60 times of simulated fMRI."""
    table, edges = (user_table(options, x) for x in ("netsim4.csv", "netsim4_edges.csv"))
    if table is None or edges is None:
        return
    table = table.query("subject <= 6 and time <= 60").drop(columns="time")
    truth = np.zeros((table.shape[1] - 1,) * 2)
    truth[*(table.columns[1:].get_indexer(edges[x]) for x in "ab")] = 1
    found = {"linked": [x.edge_probability for x in fit(options, table, "subject").groups.values()]}
    if importlib.util.find_spec("nilearn"):
        from nilearn.connectome import GroupSparseCovarianceCV

        parts = [StandardScaler().fit_transform(x.iloc[:, 1:]) for _, x in table.groupby("subject")]
        found["nilearn"] = list(np.abs(GroupSparseCovarianceCV().fit(parts).precisions_).T)
    real = upper(truth + truth.T) > 0
    scores = {x: [average_precision_score(real, upper(z)) for z in y] for x, y in found.items()}
    show([{"method": x, "mean": np.mean(y), "worst": np.min(y)} for x, y in scores.items()])


def classes(options: argparse.Namespace) -> None:
    """Cross-validated log loss."""
    records, grid = [], {"shrinkage": [1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.6]}
    peers = {
        "shrinkage LDA": LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"),
        "regularised QDA": GridSearchCV(
            QuadraticDiscriminantAnalysis(solver="eigen", tol=1e-8),
            grid,
            scoring="neg_log_loss",
            cv=3,
        ),
    }
    for name, column in LABELLED.items():
        if (table := user_table(options, f"{name}.csv")) is None:
            continue
        rows, labels = (
            table.drop(columns=[column, "ID"], errors="ignore"),
            table[column].factorize()[0],
        )
        found = {x: np.zeros((len(rows), labels.max() + 1)) for x in ("linked", *peers)}
        folds = StratifiedKFold(3 if options.quick else 5, shuffle=True, random_state=0)
        short = {"chains": 1, "warmup": 120, "draws": 120} if options.quick else {}
        for train, test in folds.split(rows, labels):
            result = fit(options, rows.iloc[train], pd.Categorical(labels[train]), **short)
            found["linked"][test] = result.classify(rows.iloc[test])
            scaled = StandardScaler().fit(rows.iloc[train]).transform(rows)
            for peer, model in peers.items():
                found[peer][test] = model.fit(scaled[train], labels[train]).predict_proba(
                    scaled[test]
                )
        records.append({"table": name} | {x: log_loss(labels, y) for x, y in found.items()})
        show(records[-1:])
    show([{"table": "mean", **pd.DataFrame(records).mean(numeric_only=True)}])


def cost(options: argparse.Namespace) -> None:
    """Processor milliseconds for an iteration of one chain through all the groups."""
    records = []
    for count in (2, 8) if options.quick else (2, 8, 50):
        rows, labels = drawn(planted_pair(0) * (count // 2), 0)
        records.append({"groups": count})
        for link in "none", "shared", "sequence":
            result = fit(options, rows, labels, link=link, tails="gaussian", chains=1, draws=16)
            start = time.process_time()
            result.extend(500, progress=False)
            records[-1][link] = 2 * (time.process_time() - start)
    show(records)


def real(options: argparse.Namespace) -> None:
    """Default fits of the nine Sachs conditions, in logarithms, and of stocks by year."""
    cases = {}
    if (stocks := returns(options)) is not None:
        cases["stocks"] = stocks, 2003 + stocks.index // 252, "sequence"
    if (cells := user_table(options, "sachs_conditions.csv")) is not None:
        cases["sachs"] = np.log(cells.iloc[:, 1:]), cells["condition"], "shared"
    for name, (rows, labels, link) in cases.items():
        result = ggmsel.fit_groups(rows, labels, link=link, progress=False)
        draws = next(iter(result.groups.values())).settings["draws"]
        print(name, result, f"{draws} draws", result.summary().split("\n\n")[0], "", sep="\n")


if __name__ == "__main__":
    main(
        __doc__,
        halves,
        shuffles,
        planted,
        selection,
        small,
        unrelated,
        subjects,
        classes,
        cost,
        real,
    )
