"""Run chains and keep what they draw."""
