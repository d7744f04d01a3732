"""The row model of a table: its margin, its study design and what is unobserved in it."""
