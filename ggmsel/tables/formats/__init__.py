"""File formats: from bytes to a grid of cells, or straight to a data frame."""
