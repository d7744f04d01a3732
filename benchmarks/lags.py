"""The lags' prior: intervals, selection, and the prediction of rows that were held out."""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn.covariance import ledoit_wolf

import ggmsel
from benchmarks import common, peers
from benchmarks.convergence import STUDIES

SIZE, OWN_LAG, FIRST_SEED = 8, 0.3, 300
OTHERS = ~np.eye(SIZE, dtype=bool)
SHORT = {"tails": "gaussian", "chains": 2, "warmup": 150, "draws": 400}
PRIORS = {"default": None, "only large": ggmsel.Prior(lag_scale=0.25, small_lag_scale=0)}
PENALTIES = np.geomspace(0.01, 3000, 23)
MOODS = "moods"  # eight of the diary's items, for mlVAR is slow on all eighteen


def _series(rows: int, small: float, large: float, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A table and its standardised lags. Six cross lags are ``large``, with either sign."""
    rng = np.random.default_rng(seed)
    lags = OWN_LAG * np.eye(SIZE) + small * OTHERS * rng.normal(size=(SIZE, SIZE))
    lags.flat[rng.choice(np.flatnonzero(OTHERS), 6, replace=False)] += rng.choice(
        [large, -large], 6
    )
    values = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", SIZE), 50 + rows, seed=rng)
    for row in range(1, len(values)):
        values[row] += values[row - 1] @ lags
    scale = values[50:].std(axis=0, ddof=1)
    return pd.DataFrame(values[50:]).assign(day=range(rows)), lags * scale[:, None] / scale


def _judged(table: pd.DataFrame, lags: np.ndarray, prior: Any) -> dict[str, float]:
    edges = common.fit(table, time="day", prior=prior, **SHORT).temporal_edges(fdr=0.05)
    edges = edges.query("source != target")
    truth = lags[edges["source"].to_numpy(int), edges["target"].to_numpy(int)]
    selected, wrong = edges["selected"], np.sign(truth) != np.sign(edges["coefficient"])
    return {
        "coverage": np.mean((edges["lower"] <= truth) & (truth <= edges["upper"])),
        "error x 100": 100 * np.sqrt(np.mean((edges["coefficient"] - truth) ** 2)),
        "false share": np.sum(selected & wrong) / max(selected.sum(), 1),
        "power": np.mean((selected & ~wrong)[truth != 0]),
    }


def simulated(options: argparse.Namespace) -> None:
    """Cross lags' 95% intervals, and their selection at a false discovery rate of 0.05."""
    records, seeds = [], range(FIRST_SEED, FIRST_SEED + (2 if options.quick else 12))
    for rows, small, large in (300, 0.04, 0), (3000, 0.04, 0), (150, 0, 0.25), (1000, 0, 0.1):
        cases = [_series(rows, small, large, seed) for seed in seeds]
        for name, prior in PRIORS.items():
            found = pd.DataFrame([_judged(*case, prior) for case in cases])
            design = {"rows": rows, "small": small, "large": large, "prior": name}
            records.append(design | {x: common.with_error(found[x], 3) for x in found})
    common.show(records)


class Series(NamedTuple):
    """Complete rows, less their means in training. A row with no previous one begins a series."""

    values: np.ndarray
    previous: np.ndarray  # NaN where there is none
    person: np.ndarray

    def at(self, rows: np.ndarray) -> "Series":
        return Series(*(x[rows] for x in self))

    @property
    def follows(self) -> np.ndarray:
        return ~np.isnan(self.previous[:, 0])


class Estimate(NamedTuple):
    lags: np.ndarray
    covariance: np.ndarray  # of the innovations
    between: np.ndarray | None  # the covariance of people's means, if they differ


def _log_density(between: np.ndarray | None, terms: list[tuple[np.ndarray, ...]]) -> float:
    """Of rows that are ``mean @ slope + noise``, for each (rows, slope, precision of the noise)."""
    total = sum(len(x) * np.linalg.slogdet(z)[1] - np.sum(x @ z * x) for x, _, z in terms)
    if between is not None:
        information = np.linalg.inv(between) + sum(len(x) * y @ z @ y.T for x, y, z in terms)
        slope = sum(x.sum(axis=0) @ z @ y.T for x, y, z in terms)
        total += slope @ np.linalg.solve(information, slope)
        total -= np.linalg.slogdet(information @ between)[1]
    return total / 2


def _scores(estimate: Estimate, test: Series) -> np.ndarray:
    """Each person's log density given the rows that begin their series, up to a constant."""
    (lags, covariance, between), identity, scores = estimate, np.eye(len(estimate.lags)), []
    firsts = identity if between is None else linalg.solve_discrete_lyapunov(lags.T, covariance)
    precision, first_precision = np.linalg.inv(covariance), np.linalg.inv(firsts)
    for own in (test.at(test.person == x) for x in np.unique(test.person)):
        given = [(own.values[~own.follows], identity, first_precision)]
        later = (own.values - own.previous @ lags)[own.follows], identity - lags, precision
        scores.append(_log_density(between, [*given, later]) - _log_density(between, given))
    return np.array(scores)


def _regressions(train: Series, penalty: float, has_people: bool) -> Iterator[Estimate]:
    """Pooled over people, and within them. Covariances are Ledoit and Wolf's."""
    pairs = train.at(train.follows)
    for within in {False, has_people}:
        both = pd.DataFrame(np.hstack([pairs.previous, pairs.values]))
        both -= both.groupby(pairs.person).transform("mean") * within
        before, now = np.hsplit(both.to_numpy(), 2)
        squares = before.T @ before
        inverse = np.linalg.inv(squares + penalty * np.eye(len(squares)))
        lags = inverse @ before.T @ now
        used = np.trace(inverse @ squares) + within * len(np.unique(pairs.person))
        covariance = ledoit_wolf(now - before @ lags)[0] * len(now) / (len(now) - used)
        means = pd.DataFrame(train.values).groupby(train.person).mean()
        yield Estimate(lags, covariance, ledoit_wolf(means)[0] if within else None)


def _fitted(table: pd.DataFrame, roles: dict[str, Any]) -> Estimate:
    fit = common.fit(table, **roles, **SHORT)
    names, between = fit.mean.index, fit.between.covariance if "subject" in roles else None
    lags = fit.temporal_edges().pivot(index="source", columns="target", values="coefficient")
    scale = table[names].std().to_numpy()
    lags = lags.loc[names, names].to_numpy() * scale / scale[:, None]
    return Estimate(
        lags, fit.covariance.to_numpy(), None if between is None else between.to_numpy()
    )


def _mlvar(diary: pd.DataFrame) -> Estimate:
    """The networks of its average person."""
    person = pd.factorize(diary.iloc[:, 0])[0]
    found = peers.cached("mlvar_effects", np.column_stack([person, diary.iloc[:, 1:]]))
    return Estimate(*(found[x] for x in Estimate._fields))


def _real_tables(options: argparse.Namespace) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    if (table := common.user_table(options, "esm_fried2021.csv")) is not None:
        table = table.drop_duplicates(["subj_id", "dayvar", "beepvar"])
        roles = {"subject": "subj_id", "time": ["dayvar", "beepvar"]}
        yield "esm_fried2021", table, roles
        yield MOODS, STUDIES["diary"].table(options.data), roles
    if (table := common.user_table(options, "sai_panel.csv")) is not None:
        yield "sai_panel", table.drop(columns="study"), {"subject": "person", "time": ["wave"]}
    if (table := common.user_table(options, "resting.csv")) is not None:
        yield "resting", table, {"time": ["scan"]}


def _split(table: pd.DataFrame, roles: dict[str, Any]) -> tuple[pd.DataFrame, Series, Series]:
    """Hold out every third person, or the last third of a series in stretches of ten rows."""
    keys = [roles["subject"]] if "subject" in roles else []
    keys, table = keys + roles["time"], table.dropna().reset_index(drop=True)
    person = pd.factorize(table[keys[0]])[0] if "subject" in roles else table.index // 10
    held = person % 3 == 2 if "subject" in roles else table.index >= 2 * len(table) // 3
    items = table.drop(columns=keys)
    wave = table["wave"] if "wave" in keys else np.zeros(len(table))
    means = items[~held].groupby(wave[~held]).mean().loc[wave].to_numpy()
    items = (items - means) / items[~held].std()
    earlier = table[keys].assign(**{keys[-1]: table[keys[-1]] - 1})
    previous = earlier.merge(table[keys].join(items), how="left", on=keys).drop(columns=keys)
    series = Series(items.to_numpy(), previous.to_numpy(), np.asarray(person))
    return table[keys].join(items)[~held], series.at(~held), series.at(held)


def held_out(options: argparse.Namespace) -> None:
    """The default's gain in log density for each held-out row, over each rival at its best."""
    for name, table, roles in _real_tables(options):
        if options.only and name not in options.only:
            continue
        training, train, test = _split(table, roles)
        own = _fitted(training, roles)
        ridges = [x for y in PENALTIES for x in _regressions(train, y, "subject" in roles)]
        rivals = {
            "least squares": list(_regressions(train, 0, "subject" in roles)),
            "ridge": ridges,
            "ridge's lags in our model": [own._replace(lags=x.lags) for x in ridges],
        }
        if name == MOODS and peers.installed("mlVAR"):
            theirs = _mlvar(training)
            rivals["mlVAR"] = [theirs]
            rivals["mlVAR's lags in our model"] = [own._replace(lags=theirs.lags)]
            rivals["mlVAR with least squares' covariances"] = [
                theirs._replace(covariance=x.covariance, between=y.between)
                for x in rivals["least squares"]
                for y in rivals["least squares"]
                if y.between is not None
            ]
        record, ours = {"table": name}, _scores(own, test)
        for rival, estimates in rivals.items():
            best = max((_scores(x, test) for x in estimates), key=np.sum)
            record[rival] = common.with_error((ours - best) * len(ours) / test.follows.sum(), 3)
        common.show([record])


if __name__ == "__main__":
    common.main(__doc__, simulated, held_out)
