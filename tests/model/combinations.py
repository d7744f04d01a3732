"""Twelve models that hold every allowed pair of parts, and a test that serves any model."""

import jax
import numpy as np
from scipy import stats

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

# The fields of a position along which the density is smooth, and that no sampler recentres.
_SMOOTH = {"scales", "weights", "scores", "ridge", "lags", "loadings", "effects"}
_BATCHES = 25


def stein_errors(run, latent_cells, states=400):
    """Test a sampler and its log density against each other, for they are written apart.

    By Stein's identity, ``x * d(log density)/dx + 1`` has mean zero for each free coordinate. The
    run goes on for some positions. The function returned takes the inputs of the log density, and
    says how many Monte Carlo errors each field's sum of these terms lies from zero.
    """
    positions, fields = [], _SMOOTH | ({"values"} if latent_cells else set())
    while len(positions) < states:
        run.trace.batch_size, run.trace.length, run.trace.batches = 4, 0, []  # four iterations
        run.advance()
        positions += run.chains
    stacked = jax.tree.map(lambda *x: np.stack(x), *positions)
    gradient = jax.grad(run.sampler.log_density, allow_int=True)
    gradients = jax.jit(lambda x, inputs: jax.lax.map(lambda own: gradient(own, inputs), x))

    def errors(inputs):
        with jax.enable_x64(True):
            slopes, found = jax.tree.leaves(gradients(stacked, inputs)), {}
        for (path, values), slope in zip(jax.tree.leaves_with_path(stacked), slopes, strict=True):
            name = jax.tree_util.keystr(path, simple=True, separator=".")
            if name.rpartition(".")[2] in fields and values.size:
                free = (values != 0) & (slope != 0)  # neither an absent lag nor padding
                means = np.reshape((values * np.asarray(slope) + 1) * free, (_BATCHES, -1)).mean(1)
                assert np.isfinite(means).all(), name
                found[name] = float(means.mean() / stats.sem(means))
        return found

    return errors
