"""Record an iteration of one graph in the units that results report."""

from enum import Enum, auto

import jax
import jax.numpy as jnp
from jax import Array

from ggmsel.draws.trace import Record
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.rows import RowInfo
from ggmsel.models import Graph, GraphPrior, Statistics
from ggmsel.models.graph import effective_scales, log_likelihood, precision_of
from ggmsel.rows.data import Data
from ggmsel.sampling import hyperparameters


def standardised(draw: dict[str, Array], spread: Array) -> dict[str, Array]:
    """The draws that change when each latent column is multiplied by its ``spread``."""
    factors = dict.fromkeys(("mean", "effects", "intercepts", "person_means"), spread)
    factors |= dict.fromkeys(("between_scales", "person_scales"), 1 / spread)
    factors |= dict.fromkeys(("lags", "person_lags", "variation_lags"), spread / spread[:, None])
    return {x: (draw[x] * factors[x]).astype(draw[x].dtype) for x in factors if x in draw}


class Units(Enum):
    """The quantities that have unit variance in the reported draws."""

    COLUMNS = auto()  # the table's, as they were standardised
    RESIDUALS = auto()  # a copula's normals, which are all residual
    NORMALS = auto()  # a copula's normals, of which the terms explain a part

    @classmethod
    def of(cls, data: Data) -> "Units":
        if data.margin.has_scale:
            return cls.COLUMNS
        explained = not data.study.is_blank or data.factors or data.outside_terms
        return cls.NORMALS if explained else cls.RESIDUALS

    def record(
        self,
        state: GraphState,
        refreshed: Graph,
        prior: GraphPrior,
        statistics: Statistics | None,
        info: RowInfo,
    ) -> Record:
        """``state`` was updated on ``statistics``, and the rows were then redrawn."""
        graph, inflation, spread = state.position, jnp.diagonal(state.inverse), info.spread
        draw, totals = hyperparameters.recorded(graph, prior)
        draw |= info.draw | {"correlation": graph.correlation, "inflation": inflation}
        scales = effective_scales(graph, prior)
        if self is Units.COLUMNS:
            if statistics is not None:
                log_det, precision = 2 * jnp.sum(jnp.log(scales)), precision_of(graph, prior)
                draw["log_likelihood"] = log_likelihood(
                    precision, statistics, state.log_det + log_det
                )
            scales = effective_scales(refreshed, prior) / spread
        else:
            if "intercepts" not in draw:
                draw.pop("mean", None)
            scales = jnp.sqrt(inflation) if self is Units.RESIDUALS else scales / spread
            draw |= standardised(draw, spread)
        totals |= info.totals | {"covariance": state.inverse / jnp.outer(scales, scales)}
        imputed = jax.tree.map(lambda cells: cells.astype(jnp.float32), info.imputed)
        return Record(draw | {"scales": scales}, imputed, totals)
