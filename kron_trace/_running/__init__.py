"""Seeded blocks, workers, stopping, progress and checkpoints."""
