"""Exact second moments: an operator's structure against a probe's fourth moment."""
