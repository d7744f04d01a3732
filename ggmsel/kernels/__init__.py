"""How to move in the models: one algorithm a module, each following BlackJAX's contract."""

from ggmsel.kernels import gibbs, griddy, hyper, joint, mixture, pairs, paper, regression, scales

__all__ = ["gibbs", "griddy", "hyper", "joint", "mixture", "pairs", "paper", "regression", "scales"]
