"""How to move in the models: one algorithm to a file or folder, with BlackJAX's interface.

`gibbs` is one iteration for a graph. It runs the extra moves (`regression` and `joint`,
under the policy in `moves`), and then `griddy`, `scales` and `hyper`. `linked` and `mixture` are
the iterations for several graphs, and `paper` is the published scheme.
"""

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
