"""Entanglement and thermodynamics."""
