"""Sparse recovery when the dictionary is wrong: y = (A + E) x + e."""
