"""Thermodynamics of a small grid from state vectors, and of a long chain from an MPO."""

import kron_trace as kt

betas = [0.25, 1, 4]
print("3 x 4 Heisenberg grid", kt.thermal(kt.models.heisenberg((3, 4)), betas, seed=0), sep="\n")

chain = kt.thermal(kt.models.ising(40), betas)
print("Ising chain of 40 sites", chain, sep="\n")
print("exact log Z:", [kt.models.ising_log_z(40, beta) for beta in betas])
