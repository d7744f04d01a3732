"""The other priors under which `sensitivity` refits, and the table that compares the fits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from ggmsel.draws.lags import LagDraws
from ggmsel.draws.partitions import paired
from ggmsel.errors import ConvergenceWarning, warn
from ggmsel.models import EdgeScales, GraphPrior, InverseGamma
from ggmsel.models.rows import LARGE_LAG_SCALES, LagChoice
from ggmsel.models.structure import structure_of
from ggmsel.prior import Prior, check_lags, describe, describe_lags, lag_choice, resolve
from ggmsel.results import network, temporal
from ggmsel.results.evidence import held_prior
from ggmsel.results.inference import Inference
from ggmsel.sampling.control.placement import Hardware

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
    learned_by_pair = inference.settings["structure"] != "uniform" and chance.ndim
    return chance[np.triu_indices(size, 1)].mean() if learned_by_pair else chance


def _held_in_clusters(inference: Inference) -> GraphPrior:
    """Each cluster learns its own prior, so the edges of all give the values to start from."""
    prior, draws = inference.prior, [graph.draws.partial for graph in inference.graphs]
    sizes = np.abs(np.concatenate([x.data for x in draws]))
    if isinstance(prior.slab_scale, InverseGamma):
        shape, scale = prior.slab_scale
        prior = prior._replace(slab_scale=(sizes.sum() + scale) / (len(sizes) + shape))
    if isinstance(prior.inclusion, np.ndarray):
        return prior
    pairs = sum(np.prod(x.shape) for x in draws)
    return prior._replace(inclusion=np.array((len(sizes) + 1) / (pairs + 2)))


def _with_odds(chance: Any, odds: float) -> Any:
    moved = np.asarray(odds * chance / (odds * chance + 1 - chance))
    # Rounding the smaller of a chance and its complement never forces or forbids an edge.
    return _rounded(moved) if np.all(moved <= 0.9) else np.asarray(1 - _rounded(1 - moved))


def neighbouring_lags(choice: LagChoice, every: Sequence[LagDraws]) -> dict[str, LagChoice]:
    """Like `neighbouring_priors`, from the draws of each graph's lags, if there are any."""
    choices = dict.fromkeys(_ODDS | _SLAB_WIDTHS, choice)
    if not every:
        return choices
    share = np.mean([temporal.large_share(lags, choice) for lags in every])
    for name, odds in _ODDS.items():
        choices[name] = choice._replace(lag_inclusion=float(_with_odds(share, odds)))
    large = choice.lag_scale or float(_rounded(np.exp(np.median(np.log(LARGE_LAG_SCALES)))))
    small = np.median(np.hstack([0 if x.small_scale is None else x.small_scale for x in every]))
    for name, width in _SLAB_WIDTHS.items():
        scale = float(_rounded(width * small)) or choice.small_lag_scale
        choices[name] = choice._replace(lag_scale=width * large, small_lag_scale=scale)
    return choices


def neighbouring_priors(inference: Inference) -> dict[str, GraphPrior]:
    """Move the odds of an edge, and then the slab's scale, both ways from the fit's own."""
    prior = inference.prior
    held = _held_in_clusters(inference) if "slots" in inference.settings else held_prior(inference)
    chance, slab, priors = _inclusion(inference, held), held.slab_scale, {}
    for name, odds in _ODDS.items():
        priors[name] = prior._replace(inclusion=_with_odds(chance, odds))
    for name, width in _SLAB_WIDTHS.items():
        if isinstance(slab, EdgeScales):
            priors[name] = prior._replace(slab_scale=EdgeScales(slab[0], width * slab[1]))
        else:
            priors[name] = prior._replace(slab_scale=_rounded(width * np.asarray(slab)))
    return priors


def stated_priors(inference: Inference, priors: Priors) -> dict[str, tuple[GraphPrior, LagChoice]]:
    """Check all of a user's priors before any is fitted, and read them as `ggmsel.fit` does."""
    if isinstance(priors, Sequence):
        priors = {str(number): prior for number, prior in enumerate(priors, 1)}
    if not isinstance(priors, Mapping) or not priors:
        raise ValueError("priors must be a list of ggmsel.Prior objects, or a dict of them by name")
    plain = inference.settings.get("sampler") == "paper" or "slots" in inference.settings
    structure = "uniform" if plain else "hubs"
    resolved = {}
    for name, prior in priors.items():
        resolved[str(name)] = resolve(prior, inference.data.labels, structure), lag_choice(prior)
        check_lags(prior, bool(inference.data.study.time))
    return resolved


def _columns(
    probability: np.ndarray, selected: np.ndarray, others: Mapping[str, tuple[np.ndarray, ...]]
) -> dict[str, np.ndarray]:
    """Build the table's columns. ``others`` holds each refit's probabilities and selection."""
    every = np.array([probability, *(x for x, _ in others.values())])
    return {
        "probability": probability,
        **{f"probability_{name}": x for name, (x, _) in others.items()},
        "lowest": np.nanmin(every, axis=0),
        "highest": np.nanmax(every, axis=0),
        "selected": selected,
        "verdict_changes": np.any([x != selected for _, x in others.values()], axis=0),
    }


def _counterparts(result: Any, other: Any) -> dict[Any, Any]:
    """The other fit's graphs under this one's names. Clusters are matched by their rows."""
    graphs = getattr(other, "_graphs", {"": other})
    if not hasattr(result, "components"):
        return dict(graphs)
    pairs = paired(result.labels, other.labels, (len(result.components), len(graphs)))
    return {own: graphs[theirs] for own, theirs in pairs.items()}


def compare(
    result: Any,
    priors: Priors | None,
    fdr: float | None,
    min_size: float,
    of_lags: bool,
    hardware: Hardware,
    progress: bool,
) -> pd.DataFrame:
    """See `Result.sensitivity`. Unlinked groups each start from the prior that they learned."""
    graphs = getattr(result, "_graphs", {"": result})
    if getattr(result, "link", None) == "none":
        given = priors, fdr, min_size, of_lags, hardware, progress
        tables = {x: compare(fit, *given) for x, fit in graphs.items()}
        table = network.by_group(tables)
        table.attrs["priors"] = {name: own.attrs["priors"] for name, own in tables.items()}
        return table

    def verdicts(graph: Any) -> tuple[np.ndarray, np.ndarray]:
        if not of_lags:
            return graph._exceeds(min_size), graph._selected(fdr, min_size)
        temporal.check_size(min_size)
        probability = graph._lags_counted(min_size or None)[1].by_chain.mean(axis=0)
        return probability, temporal.select(probability, fdr)

    engine, inference = result._engine("sensitivity"), getattr(result, "_first", result)._inference
    own = {label: verdicts(graph) for label, graph in graphs.items()}
    if priors is None:
        every = [x._rows.lags for x in graphs.values() if x._rows.lags is not None]
        lags = neighbouring_lags(inference.data.lag_choice, every)
        chosen = {name: (x, lags[name]) for name, x in neighbouring_priors(inference).items()}
    else:
        chosen = stated_priors(inference, priors)
    others: dict[Any, dict[str, Any]] = {label: {} for label in graphs}
    variants = [(prior, partial(replace, lag_choice=choice)) for prior, choice in chosen.values()]
    for name, other in zip(chosen, engine.refit(variants, hardware, progress), strict=True):
        if not other.converged:
            warn(f"Under the prior {name!r}: {other._notices()[0][0]}", ConvergenceWarning)
        found = _counterparts(result, other)
        for label, (probability, selected) in own.items():
            gone = np.nan * probability, ~selected
            others[label][name] = verdicts(found[label]) if label in found else gone
    tables = {}
    for label, graph in graphs.items():
        frame = partial(temporal.pair_frame, graph._index) if of_lags else graph._pair_frame
        tables[label] = frame(**_columns(*own[label], others[label]))
    table = tables[""] if graphs.get("") is result else network.by_group(tables, result._kind)
    table = network.ranked(table, table["verdict_changes"].astype(int), table["probability"])
    table.attrs["priors"] = {x: describe(y) | describe_lags(z) for x, (y, z) in chosen.items()}
    return table
