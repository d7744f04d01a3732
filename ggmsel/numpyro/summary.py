"""Turn the draws of a user's own NumPyro model into a result of this package."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ggmsel.draws.diagnostics import Check, counted_estimates, edge_checks, scalar_checks
from ggmsel.draws.graph import GraphDraws, flatten
from ggmsel.draws.rows import RowDraws
from ggmsel.errors import warn
from ggmsel.prior import Prior, resolve
from ggmsel.results.fit import Fit
from ggmsel.results.inference import Continuation, GraphEstimate, Inference, Wording
from ggmsel.results.result import announce
from ggmsel.rows.data import Data

_ADVICE = (
    "Do not rely on the edge probabilities yet. Run more draws or more chains. For divergent "
    "transitions, raise target_accept_prob or reparameterise the other sites."
)
_SCALARS = "slab_scale", "inclusion", "hub_spread", "positive_share", "cohesion", "differing_share"
_STRUCTURES = {"community": "communities", "hub_rank": "hubs"}  # and the record that shows each


class SiteFit(Fit):
    """One site's posterior. It knows neither the model's data nor its prior's constants."""

    def _headline(self) -> str:
        site = self._inference.settings["site"]
        return f"Graph of {self._data.size:,} variables at the site {site!r} of a NumPyro model"

    def _engine(self, method: str) -> Continuation:
        raise ValueError(
            f"{method}() needs the model and its chains, and summarise() keeps only one site's "
            "draws. Use NumPyro's MCMC object to run again, and to_inference_data() to save draws."
        )

    def to_inference_data(
        self, *, log_likelihood: bool = False, posterior_predictive: bool = False
    ) -> Any:
        """This site's draws for ArviZ. Both options need the model, and so they are refused."""
        if log_likelihood or posterior_predictive:
            raise ValueError(
                "The log likelihood and replicates need the model and its data, and summarise() "
                "keeps only one site's draws. Use arviz.from_numpyro(mcmc, log_likelihood=True) "
                "for the first, and numpyro.infer.Predictive for the second."
            )
        return super().to_inference_data()

    def _require_structure(self, what: str, *structures: str) -> None:
        if self.structure not in structures:
            raise ValueError(
                f"This run recorded no {what}. Give the site the prior "
                f"ggmsel.Prior(structure={structures[0]!r}), and run it with gibbs_with_nuts."
            )


def _site(samples: dict[str, Any], name: str) -> np.ndarray:
    if name not in samples:
        raise ValueError(f"The run has no site {name!r}. Its sites are {list(samples)}.")
    return np.asarray(samples[name])


def _one_graph(
    samples: dict[str, Any], site: str, index: Any
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The draws of one of a site's graphs, and those of its recorded hyperparameters."""
    precisions = _site(samples, site)
    shape, place = precisions.shape[2:], () if index is None else tuple(np.atleast_1d(index))
    if len(shape) < 2 or shape[-2] != shape[-1] or shape[-1] < 2:
        raise ValueError(f"The site {site!r} has shape {shape}, and is no precision matrix.")
    if place not in set(np.ndindex(shape[:-2])):
        raise ValueError(
            f"The site {site!r} holds an array {shape[:-2]} of graphs. Choose one of them by its "
            "place, as in index=0."
            if shape[:-2]
            else f"The site {site!r} holds just one graph, so leave out index."
        )
    plates = place[:-1] if f"{site}_differs" in samples else place  # linked groups share theirs
    recorded = {
        name: np.asarray(samples[key])[:, :, *plates]
        for name in (*_SCALARS, *_STRUCTURES)
        if np.ndim(samples.get(key := f"{site}_{name}", 0))
        == 2 + len(plates) + (name in _STRUCTURES)
    }
    return precisions[:, :, *place], recorded


def _graph_draws(site: str, precisions: np.ndarray, means: np.ndarray | None) -> GraphDraws:
    """Read the draws (chains, draws, p, p) one by one, so that no dense copy of them is made."""
    size = precisions.shape[-1]
    upper, partial, scales, inflation = np.triu_indices(size, 1), [], [], []
    for draw in flatten(precisions):
        matrix = draw.astype(float)
        with np.errstate(divide="ignore", invalid="ignore"):
            scales.append(roots := np.sqrt(np.diagonal(matrix)))
            matrix /= np.outer(roots, roots)
        symmetric = np.allclose(matrix, matrix.T, rtol=0, atol=1e-4)
        values, axes = np.linalg.eigh(matrix if symmetric else np.zeros_like(matrix))
        if not values[0] > 0:
            raise ValueError(
                f"A draw of {site!r} is not a symmetric positive-definite matrix. If it is a "
                "SparsePrecision site of nearly collinear data, call numpyro.enable_x64() first."
            )
        partial.append(sparse.csr_array(-matrix[upper][None]))
        inflation.append(axes**2 @ (1 / values))
    return GraphDraws(
        chains=len(precisions),
        partial=sparse.vstack(partial, format="csr"),
        scales=np.array(scales),
        inflation=np.array(inflation),
        means=np.zeros((len(scales), size)) if means is None else flatten(means).astype(float),
    )


def _checks(
    graph: GraphEstimate, recorded: dict[str, np.ndarray], fields: dict[str, Any]
) -> list[Check]:
    draws = graph.draws
    scalars = {
        "number of edges": np.diff(draws.partial.indptr),
        "total strength": draws.total_strength(),
        "sum of log scales": np.log(draws.scales).sum(axis=1),
    }
    checks = edge_checks(graph.edges, draws)
    checks += scalar_checks({name: draws.by_chain(x) for name, x in scalars.items()})
    checks += scalar_checks({x.replace("_", " "): recorded[x] for x in _SCALARS if x in recorded})
    if divergent := [np.sum(x) for name, x in fields.items() if name.endswith("diverging")]:
        checks.append(Check("number of divergent transitions", float(max(divergent)), 0, 0))
    return checks


def summarise(
    mcmc: Any,
    site: str,
    *,
    names: Sequence[Hashable] | None = None,
    mean: str | None = None,
    index: int | tuple[int, ...] | None = None,
) -> Fit:
    """The posterior of a `SparsePrecision` site, for edge tables, checks, plots and the report.

    The checks cover this site, its hyperparameters and NUTS's divergences. Use
    ``mcmc.print_summary()`` for the other sites.

    Args:
        mcmc: A ``numpyro.infer.MCMC`` that has been run.
        site: The name of the site that holds the precision matrix.
        names: The variables' names; by default x0, x1 and so on.
        mean: The name of a site that holds the rows' mean, which predictions otherwise take as 0.
        index: Which graph, if the site is inside plates or holds linked groups.

    Returns:
        A `Fit`. It has ``hubs()`` and ``community_probability`` if the site's prior learns them.

    Warns:
        ConvergenceWarning: The chains do not agree.
    """
    if getattr(mcmc, "last_state", None) is None:
        raise ValueError("mcmc must be a numpyro.infer.MCMC whose run() has been called.")
    samples = mcmc.get_samples(group_by_chain=True)
    precisions, recorded = _one_graph(samples, site, index)
    chains, length, size, _ = precisions.shape
    means = None if mean is None else _site(samples, mean)
    if means is not None and means.shape[2:] != (size,):
        raise ValueError(f"The site {mean!r} must hold one mean for each of the {size} variables.")
    labels = tuple((f"x{i}" for i in range(size)) if names is None else names)
    if not len(labels) == len(set(labels)) == size:
        raise ValueError(f"names must hold {size} different names, one for each variable.")
    if size > 3 and precisions.all():
        warn(
            f"No draw of {site!r} has an exact zero, so every edge gets probability 1. That says "
            "something about the data only if the site is a SparsePrecision.",
            UserWarning,
        )
    draws = _graph_draws(site, precisions, means)
    graph = GraphEstimate(draws, counted_estimates(draws))
    account = (
        f"{chains} {'chain' if chains == 1 else 'chains'} of {length:,} draws after "
        f"{mcmc.num_warmup:,} of warm-up. The checks do not cover the model's other sites."
    )
    wording = Wording((account,), _ADVICE)
    if chains == 1:
        wording = wording._replace(passed_means="the two halves of the only chain agree")
    structure: Any = next((y for x, y in _STRUCTURES.items() if x in recorded), None)
    settings = {
        "method": "numpyro",
        "site": site,
        "structure": structure or "unknown",
        "chains": chains,
    }
    settings |= {"warmup": mcmc.num_warmup, "draws": length}
    # The user's own model deals with the rows, so none of the options of `fit` applies.
    settings |= {"copula": False, "tails": None, "covariates": [], "subject": None, "time": []}
    result = SiteFit(
        Inference(
            data=Data(labels, 0),
            prior=resolve(Prior(structure=structure), labels),  # only its structure is read
            graphs=(graph,),
            rows=RowDraws(),
            checks=_checks(graph, recorded, mcmc.get_extra_fields()),
            settings=settings | {"factors": 0},
            wording=wording,
            hyperparameters=recorded,
            learned=tuple(name for name in recorded if name != "community"),
        )
    )
    announce(result)
    return result
