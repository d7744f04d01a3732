"""Simulate a table from any model, by letting each of its parts add to a draft."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
import pandas as pd

from ggmsel.errors import whole_number
from ggmsel.kernels.prior_draws import draw_prior
from ggmsel.rows.parts import Draft

if TYPE_CHECKING:
    from ggmsel.fitting.model import Model

_ROWS_PER_PERSON = 10


class Simulation(NamedTuple):
    """A simulated table, and the truth behind it."""

    table: pd.DataFrame  # the variables come first
    partial_correlation: np.ndarray  # (graphs, p, p)
    lags: np.ndarray | None  # (graphs, p, p): from the row's variable to the column's
    labels: np.ndarray  # each row's graph


def variable_names(variables: int | Sequence[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(variables, str | Integral) or not isinstance(variables, Iterable):
        variables = [f"x{i}" for i in range(whole_number("variables", variables, 2))]
    labels = tuple(variables)
    if len(set(labels)) < max(len(labels), 2):
        raise ValueError("variables must hold at least two names, all different")
    return labels


def simulate(
    model: "Model", rows: int, variables: int | Sequence[Hashable], people: int | None, seed: int
) -> Simulation:
    labels, count = variable_names(variables), model.graphs.simulated_count
    rows, size = whole_number("rows", rows, count), len(labels)
    if "subject" not in model.arguments:
        people = count
    elif people is None:
        people = max(rows // _ROWS_PER_PERSON, count)
    if whole_number("people", people, count) > rows:
        raise ValueError(f"{people:,} people need at least as many rows, not {rows:,}")
    person = np.arange(rows) * people // rows
    prior = model.graphs.resolved(model.prior, labels)
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(seed), count)
        graphs = np.array([draw_prior(key, size, prior).correlation for key in keys])
    zeros, rng = np.zeros((rows, size)), np.random.default_rng(seed)
    draft = Draft(rng, graphs, person * count // people, person, zeros, zeros.copy(), np.ones(rows))
    model.graphs.simulate(draft)
    partial = 2 * np.eye(size) - draft.precisions
    spreads = np.sqrt(np.linalg.inv(draft.precisions).diagonal(0, 1, 2))
    draft.precisions = draft.precisions * spreads[:, None] * spreads[..., None]  # unit variances
    for part in model.cells, *model.terms:
        part.simulate(draft)
    cells = model.cells.observe(draft.latent_rows(), draft)
    table = pd.DataFrame(cells, columns=pd.Index(labels, tupleize_cols=False))
    table = pd.concat([table, pd.DataFrame(draft.columns, table.index)], axis=1)
    if draft.lags is None:  # otherwise the groups' rows lie in runs, which look like drift
        order = rng.permutation(rows) if "subject" not in model.arguments else np.arange(rows)
        return Simulation(
            table.iloc[order].reset_index(drop=True), partial, None, draft.graph[order]
        )
    return Simulation(table, partial, draft.lags, draft.graph)
