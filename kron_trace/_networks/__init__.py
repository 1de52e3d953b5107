"""Contraction of tensor networks of any geometry."""
