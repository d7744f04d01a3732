"""Cells and layout: where the names and the data stand, and what each cell means."""
