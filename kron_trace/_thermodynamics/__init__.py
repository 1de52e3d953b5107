"""Thermal quantities: one module for each method, and one that chooses."""
