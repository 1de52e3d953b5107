"""Algorithms on the cores of an MPS or MPO."""
