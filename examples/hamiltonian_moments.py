"""A moment of a Hamiltonian from a file: forecast, sampled, and contracted exactly."""

from pathlib import Path

import kron_trace as kt

H = kt.load(Path(__file__).with_name("ising_50.txt"))
fourth = H**4 / H.size

print(kt.plan(fourth, rtol=0.02))
sampled = kt.trace(fourth, probes="complex-sphere", rtol=0.02, seed=0)
exact = kt.trace(fourth)
print("tr H^4 / 2^50:", sampled, "exact", exact)
