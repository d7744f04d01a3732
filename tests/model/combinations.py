"""Twelve models that hold every allowed pair of parts, and a test that serves any model."""

import jax
import numpy as np

from ggmsel import Model
from ggmsel.parts import (
    Clusters,
    Counts,
    Covariates,
    Cycle,
    Factors,
    Gaussian,
    Lags,
    Linked,
    OneGraph,
    People,
    Ranks,
    Student,
    Trend,
)

AGE, PEOPLE, OWN, FACTOR = Covariates("age"), People("id"), People("id", True), Factors(1)
TIME = Lags("day"), Trend(), Cycle(4)
ARMS, TWO = Linked("arm"), Clusters(2)
MODELS = {
    "own networks over time": Model(OneGraph(), Gaussian(), [AGE, OWN, *TIME, FACTOR]),
    "own heavy tails": Model(OneGraph(), Student(), [OWN, FACTOR]),
    "ranks with a factor": Model(OneGraph(), Ranks(), [AGE, FACTOR, PEOPLE]),
    "a series of counts": Model(OneGraph(), Counts(), [*TIME]),
    "linked with a factor": Model(ARMS, Gaussian(), [FACTOR]),
    "linked panels": Model(ARMS, Student(), [AGE, PEOPLE, *TIME]),
    "groups of own ranks": Model(ARMS, Ranks(), [OWN, *TIME]),
    "groups of own counts": Model(ARMS, Counts(), [AGE, OWN, FACTOR]),
    "clusters of people": Model(TWO, Gaussian(), [AGE, PEOPLE, *TIME, FACTOR]),
    "clusters with a factor": Model(TWO, Student(), [AGE, FACTOR]),
    "clusters of ranks": Model(TWO, Ranks()),
    "clusters of people's counts": Model(TWO, Counts("reads"), [PEOPLE, Lags("day")]),
}

# The fields of a position along which the density is smooth and that no sampler recentres.
_SMOOTH = "scales", "weights", "scores", "ridge", "lags", "loadings", "effects", "extra"


def _terms(path, values, gradients, counted):
    """Stein's identity: ``x * dlog(p)/dx + 1`` has mean zero for each free coordinate."""
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    field = name.rpartition(".")[2]
    if "pooled" in name or "tuning" in name or not (field in _SMOOTH or "extra" in name):
        return {}
    free = (values != 0) & ((gradients != 0) | (field not in ("weights", "scores")))
    return {name: np.sum((values * gradients + 1) * free, axis=tuple(range(1, values.ndim)))}


def stein_errors(run, log_density, states=400):
    """How many Monte Carlo errors each field's mean of Stein's terms lies from zero.

    The sampler and the log density are written apart, so this tests each against the other. The
    positions are those at the ends of the run's stretches.
    """
    positions = []
    while len(positions) < states:
        run.trace.batch_size, run.trace.length, run.trace.batches = 4, 0, []
        run.advance("threads")
        positions += run.chains * (run.iteration > run.plan.warmup)
    stacked = jax.tree.map(lambda *x: np.stack(x), *positions)
    with jax.enable_x64(True):
        gradient = jax.grad(log_density, allow_int=True)
        gradients = jax.jit(lambda x: jax.lax.map(gradient, x))(stacked)
    terms = {}
    pairs = zip(jax.tree.leaves_with_path(stacked), jax.tree.leaves(gradients), strict=True)
    for (path, values), slopes in pairs:
        if values.dtype.kind == "f" and values.size:
            terms |= _terms(path, values, np.asarray(slopes), None)
    batches = {
        name: x[: len(x) // 25 * 25].reshape(25, -1).mean(axis=1) for name, x in terms.items()
    }
    return {name: x.mean() / (x.std(ddof=1) / 5) for name, x in batches.items() if x.std() > 0}
