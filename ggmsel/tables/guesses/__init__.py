"""Guess from a table alone what its columns are, and what its cells need."""
