"""How to move in the models: one algorithm a file or folder, each following BlackJAX."""

from ggmsel.kernels import (
    gibbs,
    griddy,
    hyper,
    joint,
    linked,
    mixture,
    pairs,
    paper,
    regression,
    scales,
)

__all__ = [
    "gibbs",
    "griddy",
    "hyper",
    "joint",
    "linked",
    "mixture",
    "pairs",
    "paper",
    "regression",
    "scales",
]
