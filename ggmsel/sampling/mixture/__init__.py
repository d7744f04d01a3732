"""The chains of a mixture of graphs."""
