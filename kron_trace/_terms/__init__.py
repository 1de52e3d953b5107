"""Sums of Kronecker products in flat arrays: their queries, and their MPO."""
