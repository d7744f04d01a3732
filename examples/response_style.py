"""A term of one's own: some people tend to agree with every item, which links all the items."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import ggmsel
from ggmsel.kernels.rows import Latent, RowInfo, RowState


class StyleUpdate(NamedTuple):
    """Each row's style is normal, and is added to all of its standardised cells."""

    spread: Any
    direction: Any

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        return latent._replace(extra={"style": rng.normal(0, self.spread, guess.shape[1])})

    def explained(self, latent: Latent) -> jax.Array:
        return jnp.outer(self.direction, latent.extra["style"])

    def log_density(self, latent: Latent, counted: jax.Array) -> jax.Array:
        return -jnp.sum((latent.extra["style"] / self.spread) ** 2) / 2

    def update(self, rng_key: jax.Array, state: RowState) -> tuple[RowState, RowInfo]:
        """A Gibbs step. `project` and `by_row` give each row its own graph, if they differ."""
        state = state._replace(residuals=state.residuals + self.explained(state.latent))
        pull = state.precision @ self.direction
        curvature = state.weights * (self.direction @ state.by_row(pull)) + self.spread**-2
        noise = jax.random.normal(rng_key, curvature.shape) / jnp.sqrt(curvature)
        state = state.with_latent(
            extra={"style": state.weights * state.project(pull) / curvature + noise}
        )
        return state._replace(residuals=state.residuals - self.explained(state.latent)), RowInfo(
            {}, {}
        )


@dataclass(frozen=True)
class ResponseStyle(ggmsel.parts.Term):
    spread: float = 0.7

    def updates(self, layout: Any) -> list[Any]:
        return [StyleUpdate(np.array(self.spread), np.ones(layout.data.size))]

    def simulate(self, draft: Any) -> None:
        draft.shifts += draft.rng.normal(0, 1, (draft.shape[0], 1))


def main() -> dict[str, int]:
    """Count the edges among six items that have none, with the term and without it."""
    model = ggmsel.Model(terms=[ResponseStyle()])
    table = ggmsel.Model(terms=model.terms, prior=ggmsel.Prior(inclusion=0)).simulate(500, 6).table
    fits = {"with": model.fit(table, progress=False), "without": ggmsel.fit(table, progress=False)}
    return {name: int(fit.edges()["selected"].sum()) for name, fit in fits.items()}


if __name__ == "__main__":
    print(main())
