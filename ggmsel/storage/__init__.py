"""The saved format: the file itself, and how runs are laid out in it."""
