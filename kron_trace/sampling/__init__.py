"""Seeded blocks, workers, stopping, intervals, checkpoints and results."""
