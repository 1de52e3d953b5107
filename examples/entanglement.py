"""The Rényi entropy of two intervals of a ground state, and whether two halves are entangled."""

import quimb.tensor as qtn

import kron_trace as kt

dmrg = qtn.DMRG2(qtn.MPO_ham_heis(32), bond_dims=[8, 16], p0=qtn.MPS_neel_state(32))
dmrg.solve(tol=1e-5)

region = [*range(6, 14), *range(18, 26)]
sampled = kt.renyi_entropy(dmrg.state, 2, region, method="born", rtol=0.02, seed=0)
exact = kt.renyi_entropy(dmrg.state, 2, region, method="exact")
print("S2 of two intervals:", sampled, "exact", exact)

test = kt.ppt_test(dmrg.state, sites=range(12, 20), transposed=range(16, 20), seed=0)
print("Sites 12-15 against 16-19:", test)
