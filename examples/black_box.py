"""The trace of an operator that only a function knows: sampled, and recovered as a product."""

import numpy as np

import kron_trace as kt

roots = np.random.default_rng(0).normal(size=(8, 3, 3))
secrets = roots @ roots.mT + 2 * np.eye(3)


def matvec(factors):
    return kt.MPS([(secret @ x)[None, :, None] for secret, x in zip(secrets, factors)])


oracle = kt.Oracle(matvec, dims=[3] * 8, psd=True)
sampled = kt.trace(oracle, method="hutchinson", queries=1000, seed=0)
exact = kt.trace(oracle, method="recover", seed=0)
print("Hutchinson:", sampled, f"from {sampled.queries} queries")
print("Recovered: ", exact, f"from {exact.queries} queries")
