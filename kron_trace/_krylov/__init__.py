"""Lanczos, for any product with dense vectors."""
