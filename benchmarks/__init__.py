"""Measurements against peers and targets. Run them with `python -m benchmarks`."""
