"""Weigh each edge's posterior against its real prior."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ggmsel.errors import warn
from ggmsel.models import GraphPrior
from ggmsel.models.structure import Fixed, Structure
from ggmsel.results import study, temporal
from ggmsel.results.inference import Inference
from ggmsel.sampling.hyperparameters import structure_states

THRESHOLD = 3.0  # by default, the Bayes factor from which an edge is called present or absent
_HELD_DRAWS = 200
_ROUNDING = 1e-7  # of a probability in single precision


def structure_draws(inference: Inference, most: int) -> Any:
    """Restore the state of the prior's hubs or communities at up to ``most`` draws."""
    recorded: Any = inference.hyperparameters
    return structure_states(recorded, inference.prior, inference.data.size, most)


def held_prior(inference: Inference) -> GraphPrior:
    """Fix whatever the prior learns at its posterior mean."""
    prior, size = inference.prior, inference.data.size
    learned = set(prior._fields) & set(inference.learned)
    held: Any = {x: np.asarray(inference.hyperparameters[x].mean()) for x in learned}
    if inference.settings["structure"] != "uniform":
        structure = prior.inclusion
        with jax.enable_x64(True):
            total, leans = jax.lax.scan(
                lambda total, x: (total + structure.probability(x), structure.lean(x)),
                jnp.zeros((size, size)),
                structure_draws(inference, _HELD_DRAWS),
            )
            mean = Fixed(jnp.minimum(total / len(leans), 1 - 1e-9), leans.mean())
            held["inclusion"] = jax.tree.map(np.asarray, mean)
    return prior._replace(**held)


def weigh(
    inference: Inference, posterior: np.ndarray, prior: np.ndarray, threshold: float
) -> dict[str, np.ndarray]:
    """Turn each pair's two probabilities into its Bayes factor and its verdict."""
    draws, inclusion = inference.graphs[0].draws, inference.prior.inclusion
    fixed = np.zeros(len(prior), bool)
    if not isinstance(inclusion, tuple | Structure):
        fixed = np.isin(np.broadcast_to(inclusion, (draws.size,) * 2)[draws.pairs], (0, 1))
    # A sampled probability of 0 or 1 only says that the run was too short to see the other value.
    # Allowing for that must not carry it past the prior, which would reverse the evidence.
    least = 0.5 / (inference.settings["draws"] * draws.chains) if inference.sampled else _ROUNDING
    return _verdicts(posterior, prior, fixed, least, threshold)


def weigh_lags(inference: Inference, marginal: bool, threshold: float) -> pd.DataFrame:
    """The table of `Fit.bayes_factors` for the cross lags."""
    lags, choice = study.required(inference.rows.lags, "time="), inference.data.lag_choice
    posterior = lags.counted(signed=False).share_beyond(0)
    prior = np.full_like(posterior, temporal.prior_probability(lags, choice, marginal))
    columns = _verdicts(posterior, prior, np.isin(prior, (0, 1)), 0.5 / len(lags), threshold)
    return temporal.pair_frame(study.variables(inference.data), **columns)[~lags.is_own]


def _verdicts(
    posterior: np.ndarray, prior: np.ndarray, fixed: np.ndarray, least: float, threshold: float
) -> dict[str, np.ndarray]:
    before = np.clip(prior, 1e-9, 1 - 1e-9)
    after = np.clip(posterior, np.minimum(least, before), np.maximum(1 - least, before))
    factor = np.where(fixed, 1, after / (1 - after) * (1 - before) / before)
    cases = [fixed, factor > threshold, factor < 1 / threshold]
    return {
        "probability": posterior,
        "prior_probability": prior,
        "bayes_factor": factor,
        "evidence": np.select(cases, ["fixed", "present", "absent"], "undecided"),
    }


def warn_of_density(marginal: pd.Series, held: pd.Series) -> None:
    """Warn of the marginal verdicts that do not stand once the graph's density is held fixed."""
    if count := np.sum((marginal != held) & (marginal != "undecided")):
        warn(
            f"With marginal=True, the verdict on {count:,} of {len(held):,} pairs reflects how "
            "dense the whole graph is, and not the evidence on the pair itself. To judge single "
            "edges, use marginal=False.",
            UserWarning,
        )
