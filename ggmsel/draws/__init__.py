"""What a run keeps of its iterations, and whether its chains agree. NumPy only."""
