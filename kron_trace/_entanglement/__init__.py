"""Moments and entropies of a region: one module for each method, and one that chooses."""
