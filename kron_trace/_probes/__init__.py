"""Distributions of probe vectors: how to draw them, and their fourth moments."""
