"""A run on a pool of processes that saves itself, is extended, and is merged with another."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import kron_trace as kt

if __name__ == "__main__":
    A = kt.models.hubbard(12) ** 2
    pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    with pool, tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder, "run.npz")
        options = {"probes": "complex-sphere", "executor": pool}
        first = kt.trace(A, queries=10_000, seed=1, checkpoint=checkpoint, **options)
        extended = kt.trace(A, queries=40_000, checkpoint=checkpoint, **options)
        sampled = kt.merge([extended, kt.trace(A, queries=40_000, seed=2, **options)])
    exact = kt.trace(A)
    print(first, extended, sampled, f"exact {exact}", sep="\n")
