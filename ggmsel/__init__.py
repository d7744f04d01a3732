"""Bayesian sparse Gaussian graphical models on JAX."""
