"""Weigh each edge's posterior against its real prior."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ggmsel import driver
from ggmsel.draws.diagnostics import summed_estimates
from ggmsel.kernels.structures import structure_name
from ggmsel.models import GraphPrior
from ggmsel.models.structure import Fixed, Structure
from ggmsel.results.posterior import GraphPosterior
from ggmsel.results.sampled import Sampled
from ggmsel.rows.data import Data
from ggmsel.sampling.control.devices import choose_method
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.hyperparameters import learned, structure_states
from ggmsel.sampling.single import SingleJob

_EVIDENCE = 3.0  # the Bayes factor from which an edge is called present or absent
_HELD_DRAWS = 200


class Evidence(GraphPosterior, Sampled):
    """The part of `Fit` that needs a run without data."""

    @property
    def _has_matrix(self) -> bool:
        """Whether the user gave each pair a probability of its own."""
        return getattr(self._job.prior.inclusion, "ndim", 0) > 0

    def _held_prior(self) -> GraphPrior:
        """The prior with whatever it learns held at the posterior mean."""
        prior, store = self._job.prior, self._run.trace.draws
        scalars = learned(store, self._job.inputs.prior)
        held: Any = {x: np.asarray(scalars[x].mean()) for x in prior._fields if x in scalars}
        if structure_name(prior) != "uniform":
            structure, size = prior.inclusion, self._data.size
            states = structure_states(store, prior, size, _HELD_DRAWS)
            with jax.enable_x64(True):
                total, leans = jax.lax.scan(
                    lambda total, x: (total + structure.probability(x), structure.lean(x)),
                    jnp.zeros((size, size)),
                    states,
                )
                mean = Fixed(jnp.minimum(total / len(leans), 1 - 1e-9), leans.mean())
                held["inclusion"] = jax.tree.map(np.asarray, mean)
        return prior._replace(**held)

    def _prior_probability(self, marginal: bool) -> np.ndarray:
        """From a run without data, pooled over the edges that the prior cannot tell apart."""
        job = self._job
        prior = job.prior if marginal else self._held_prior()
        one: Any = np.array(1.0)  # neither has any bearing on the prior of the graph
        prior = prior._replace(precision_scale=one, noise_variance=one)
        exchangeable = not self._has_matrix
        size = self._data.size
        draws = 16384 if size <= 40 else 64 if exchangeable and not marginal else 2048
        settings = SingleSettings(4, draws // 4 + 32, draws, job.settings.seed, "griddy")
        run = SingleJob(Data(self._data.labels, 0), prior, settings).start()
        run.trace.draws.limit = 256
        driver.complete(run, choose_method("auto"), False)
        probability = summed_estimates(run.trace).by_chain.mean(axis=0)
        return np.clip(
            np.full_like(probability, probability.mean()) if exchangeable else probability, 0, 1
        )

    def bayes_factors(self, *, marginal: bool = False) -> pd.DataFrame:
        """Each edge's posterior odds over its real prior odds, which a run without data finds.

        ``evidence`` is "present" above 3, "absent" below 1/3, "undecided" between, and "fixed"
        (with factor 1) where the prior forces or forbids the edge. A learned slab scale and
        inclusion are held at their posterior means, so that the factor is about the edge and
        not the graph's density; with ``marginal`` they follow their priors. Hubs and
        communities are held likewise, but not which variables they fall on.
        """
        prior, spec = self._prior_probability(marginal), self._job.prior.inclusion
        fixed = np.zeros(len(prior), bool)
        if not isinstance(spec, tuple | Structure):
            fixed = np.isin(
                np.broadcast_to(spec, (self._data.size,) * 2)[self._draws.pairs], (0, 1)
            )
        # A probability of 0 or 1 only says that the run was too short to see the other value.
        least = 0.5 / (self._run.trace.length * len(self._run.chains))
        posterior, before = (
            np.clip(self._probability, least, 1 - least),
            np.clip(prior, 1e-9, 1 - 1e-9),
        )
        factor = np.where(fixed, 1, posterior / (1 - posterior) * (1 - before) / before)
        evidence = np.select(
            [fixed, factor > _EVIDENCE, factor < 1 / _EVIDENCE],
            ["fixed", "present", "absent"],
            "undecided",
        )
        table = self._pair_frame(
            probability=self._probability,
            prior_probability=prior,
            bayes_factor=factor,
            evidence=evidence,
        )
        return table.sort_values("bayes_factor", ascending=False, kind="stable", ignore_index=True)
