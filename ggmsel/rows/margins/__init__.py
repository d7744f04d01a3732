"""Margins: how each observed cell arises from the Gaussian cell behind it."""

from ggmsel.rows.margins.base import Margin
from ggmsel.rows.margins.counts import CountMargin
from ggmsel.rows.margins.gaussian import GaussianMargin
from ggmsel.rows.margins.ranks import RankMargin
from ggmsel.rows.margins.transformed import TransformedMargin

MARGINS: dict[str, type[Margin]] = {
    "gaussian": GaussianMargin,
    "ranks": RankMargin,
    "counts": CountMargin,
    "transformed": TransformedMargin,
}

__all__ = ["MARGINS", "Margin"]
