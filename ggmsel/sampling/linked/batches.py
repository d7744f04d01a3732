"""Stack the groups whose rows have one form, so that they share compiled code."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels.rows import RowModel
from ggmsel.rows.data import Data
from ggmsel.rows.model import layout_of, row_model

Batches = tuple[tuple[int, ...], ...]  # the numbers of the groups in each

_MOST_PADDING = 4


def padded_row_models(groups: Sequence[Data]) -> list[RowModel]:
    """A group's carried rows are padded to those of a larger one, unless that is far larger."""
    own = [0 if data.values is None else layout_of(data).width for data in groups]
    widths: list[int] = []
    for width in sorted(own, reverse=True):
        if not widths or _MOST_PADDING * width < widths[-1]:
            widths.append(width)
    return [
        row_model(data, min(x for x in widths if x >= width))
        for data, width in zip(groups, own, strict=True)
    ]


def batches_of(trees: Sequence[Any]) -> Batches:
    forms: dict[Any, list[int]] = {}
    for number, tree in enumerate(trees):
        leaves, structure = jax.tree.flatten(tree)
        forms.setdefault((structure, *map(np.shape, leaves)), []).append(number)
    return tuple(map(tuple, forms.values()))


def stacked(trees: Sequence[Any], batches: Batches, stack: Any = jnp.stack) -> tuple[Any, ...]:
    """From a tree for each group to one for each batch."""
    return tuple(
        jax.tree.map(lambda *leaves: stack(leaves), *(trees[x] for x in batch)) for batch in batches
    )


def unstacked(trees: Sequence[Any], batches: Batches) -> tuple[Any, ...]:
    own = {
        number: jax.tree.map(lambda x, place=place: x[place], tree)
        for tree, batch in zip(trees, batches, strict=True)
        for place, number in enumerate(batch)
    }
    return tuple(own[number] for number in sorted(own))


def joined(parts: Sequence[Array | None], batches: Batches) -> Array:
    """The batches' arrays in the order of the groups, with NaN wherever one is short or absent."""
    present = [x for x in parts if x is not None]
    shape = np.max([x.shape for x in present], axis=0)[1:]

    def filled(part: Array | None, count: int) -> Array:
        if part is not None and part.shape == (count, *shape):
            return part
        blank = jnp.full((count, *shape), jnp.nan, present[0].dtype)
        return blank if part is None else blank.at[tuple(map(slice, part.shape))].set(part)

    whole = jnp.concatenate([filled(x, len(y)) for x, y in zip(parts, batches, strict=True)])
    return whole if len(batches) == 1 else whole[np.argsort(np.concatenate(batches))]
