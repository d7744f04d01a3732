"""Margins: how each observed cell arises from the Gaussian cell behind it."""

from ggmsel.rows.margins.base import Margin
from ggmsel.rows.margins.counts import CountMargin
from ggmsel.rows.margins.gaussian import GaussianMargin
from ggmsel.rows.margins.ranks import RankMargin

MARGINS: dict[str, type[Margin]] = {
    "gaussian": GaussianMargin,
    "ranks": RankMargin,
    "counts": CountMargin,
}

__all__ = ["MARGINS", "Margin"]
