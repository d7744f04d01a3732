"""The other priors under which `Fit.sensitivity` refits, and the table that compares the fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from ggmsel.models import EdgeScales, GraphPrior
from ggmsel.models.structure import structure_of
from ggmsel.prior import Prior, resolve
from ggmsel.results.evidence import held_prior
from ggmsel.results.inference import Inference

Priors = Mapping[str, Prior] | Sequence[Prior]

# Around an inclusion probability of 0.5, these odds give 0.2 and 0.8, as is customary.
_ODDS = {"sparser": 1 / 4, "denser": 4.0}
_SLAB_WIDTHS = {"narrower": 1 / 2, "wider": 2.0}


def _rounded(value: np.ndarray) -> Any:
    """Keep two significant digits of a number, so that it can be stated. A matrix stays whole."""
    return value if np.ndim(value) else np.array(float(f"{value:.2g}"))


def _inclusion(inference: Inference, held: GraphPrior) -> np.ndarray:
    """The chance of an edge that the fit learned or was given; a matrix only if it was given."""
    structure, size = structure_of(held.inclusion), inference.data.size
    with jax.enable_x64(True):
        chance = np.asarray(structure.probability(structure.initial(size)))
    learned_by_pair = inference.settings["structure"] != "uniform"
    return chance[np.triu_indices(size, 1)].mean() if learned_by_pair else chance


def neighbouring_priors(inference: Inference) -> dict[str, GraphPrior]:
    """Move the odds of an edge, and then the slab's scale, both ways from the fit's own."""
    prior, held = inference.prior, held_prior(inference)
    chance, slab, priors = _inclusion(inference, held), held.slab_scale, {}
    for name, odds in _ODDS.items():
        moved = odds * chance / (odds * chance + 1 - chance)
        # Rounding the smaller of a chance and its complement never forces or forbids an edge.
        moved = _rounded(moved) if np.all(moved <= 0.9) else np.asarray(1 - _rounded(1 - moved))
        priors[name] = prior._replace(inclusion=moved)
    for name, width in _SLAB_WIDTHS.items():
        if isinstance(slab, EdgeScales):
            priors[name] = prior._replace(slab_scale=EdgeScales(slab[0], width * slab[1]))
        else:
            priors[name] = prior._replace(slab_scale=_rounded(width * np.asarray(slab)))
    return priors


def stated_priors(inference: Inference, priors: Priors) -> dict[str, GraphPrior]:
    """Check all of a user's priors before any is fitted, and read them as `ggmsel.fit` does."""
    if isinstance(priors, Sequence):
        priors = {str(number): prior for number, prior in enumerate(priors, 1)}
    if not isinstance(priors, Mapping) or not priors:
        raise ValueError("priors must be a list of ggmsel.Prior objects, or a dict of them by name")
    structure = "uniform" if inference.settings.get("sampler") == "paper" else "hubs"
    return {str(name): resolve(x, inference.data.labels, structure) for name, x in priors.items()}


def columns(
    probability: np.ndarray, selected: np.ndarray, others: Mapping[str, tuple[np.ndarray, ...]]
) -> dict[str, np.ndarray]:
    """Build the table's columns. ``others`` holds each refit's probabilities and selection."""
    every = np.array([probability, *(x for x, _ in others.values())])
    return {
        "probability": probability,
        **{f"probability_{name}": x for name, (x, _) in others.items()},
        "lowest": every.min(axis=0),
        "highest": every.max(axis=0),
        "selected": selected,
        "verdict_changes": np.any([x != selected for _, x in others.values()], axis=0),
    }
