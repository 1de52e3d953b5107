"""Pauli strings as bit masks: their algebra, and their product with a state vector."""
