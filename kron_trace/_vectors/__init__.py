"""Batches of product, MPS and dense vectors, their inner products, and scaled numbers."""
