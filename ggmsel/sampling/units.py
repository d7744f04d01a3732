"""Record an iteration of one graph in the units that results report."""

from enum import Enum, auto
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ggmsel.draws.trace import Record
from ggmsel.kernels.base import GraphState
from ggmsel.models import Graph, GraphPrior, InverseGamma, Statistics
from ggmsel.models.graph import effective_scales, log_likelihood, precision_of
from ggmsel.rows.data import Data
from ggmsel.rows.observations.base import Report
from ggmsel.sampling import hyperparameters


def working_prior(data: Data, prior: GraphPrior) -> GraphPrior:
    """Ranks say nothing about scales, so a copula's prior on them only keeps them near 1."""
    if not data.copula:
        return prior
    pull = 0 if data.study.is_blank else data.study.flat_effects  # flat priors shrink them
    numbers: Any = np.array([4.0, 4.0 + pull, 1.0])
    return prior._replace(precision_scale=InverseGamma(*numbers[:2]), noise_variance=numbers[2])


class Units(Enum):
    """What has unit variance."""

    COLUMNS = auto()  # the table's, as they were standardised
    RESIDUALS = auto()  # a copula's normals, which are all residual
    NORMALS = auto()  # a copula's normals, of which the study explains a part

    @classmethod
    def of(cls, data: Data) -> "Units":
        return (
            cls.COLUMNS
            if not data.copula
            else cls.RESIDUALS
            if data.study.is_blank
            else cls.NORMALS
        )

    def record(
        self,
        state: GraphState,
        refreshed: Graph,
        prior: GraphPrior,
        statistics: Statistics,
        report: Report,
    ) -> Record:
        """``state`` was updated on ``statistics``, and the rows were then redrawn."""
        graph, inflation, spread = state.position, jnp.diagonal(state.inverse), report.spread
        draw, totals = hyperparameters.recorded(graph, prior)
        draw |= report.draw | {"correlation": graph.correlation, "inflation": inflation}
        scales = effective_scales(graph, prior)
        if self is Units.COLUMNS:
            log_det = state.log_det + 2 * jnp.sum(jnp.log(scales))
            draw["log_likelihood"] = log_likelihood(precision_of(graph, prior), statistics, log_det)
            scales = effective_scales(refreshed, prior) / spread
        else:
            draw.pop("mean", None)
            scales = jnp.sqrt(inflation) if self is Units.RESIDUALS else scales / spread
            if "effects" in draw:
                draw["effects"] *= spread
            if "lags" in draw:
                draw["lags"] *= spread / spread[:, None]
        totals |= report.totals | {"covariance": state.inverse / jnp.outer(scales, scales)}
        imputed = jax.tree.map(lambda cells: cells.astype(jnp.float32), report.imputed)
        return Record(draw | {"scales": scales}, imputed, totals)
