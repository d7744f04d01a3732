"""Answers in words and codes for no answer, and the numbers or gaps that they become."""
