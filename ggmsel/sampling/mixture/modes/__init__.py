"""Find a mixture's modes before any chain runs, and weigh them."""
