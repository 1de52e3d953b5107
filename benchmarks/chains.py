"""Chains with first-order transitions, whose thermodynamics is known in closed form.

Each has a Hamiltonian, and `truth(beta)`: log Z, the energy, the entropy and the heat capacity.
"""

from dataclasses import dataclass

import numpy as np
import scipy

import kron_trace as kt


def nearest_neighbour_cores(sites, pairs):
    """MPO cores of a matrix on each site, and of `Σ a ⊗ b` over the pairs on each bond."""
    d, bond = len(sites[0]), len(pairs) + 2
    cores = np.zeros((len(sites), bond, d, d, bond))
    cores[:, 0, :, :, 0] = cores[:, -1, :, :, -1] = np.eye(d)
    cores[:, 0, :, :, -1] = sites
    for k, (a, b) in enumerate(pairs, 1):
        cores[:, 0, :, :, k], cores[:, k, :, :, -1] = a, b
    return [cores[0, :1], *cores[1:-1], cores[-1, ..., -1:]]


def mixture(logs, means, variances):
    """The log weight, mean and variance of a mixture, whose parts lie along the first axis."""
    total = scipy.special.logsumexp(logs, 0)
    shares = np.exp(logs - total)
    mean = (shares * means).sum(0)
    return total, mean, (shares * (variances + (means - mean) ** 2)).sum(0)


def four_quantities(beta, log_z, energy, variance):
    return np.array([log_z, energy, log_z + beta * energy, beta**2 * variance])


@dataclass
class Classical:
    """Energies `(site, state)` and `(state, state)`, solved by the transfer matrix."""

    fields: np.ndarray
    couplings: np.ndarray

    @classmethod
    def of_sectors(cls, sites, sectors, levels, wall):
        """Each state has a sector and a level, and neighbours in different sectors cost `wall`."""
        sectors = np.array(sectors)
        return cls(np.zeros((sites, 1)) + levels, wall * (sectors[:, None] != sectors))

    def cores(self):
        u, sizes, v = np.linalg.svd(self.couplings)
        rank = np.count_nonzero(sizes > 1e-12 * sizes[0])
        pairs = [(np.diag(sizes[k] * u[:, k]), np.diag(v[k])) for k in range(rank)]
        return nearest_neighbour_cores([np.diag(field) for field in self.fields], pairs)

    def hamiltonian(self, rng=None, qubits=False):
        """With `rng`, in a random basis of each site. `qubits` splits sites of 4 states in two."""
        cores = self.cores()
        if rng is not None:
            bases = scipy.stats.unitary_group.rvs(len(self.couplings), len(cores), rng)
            cores = [np.einsum("ab,lbcr,dc->ladr", u, c, u.conj()) for u, c in zip(bases, cores)]
        return kt.MPO([half for core in cores for half in halves(core)] if qubits else cores)

    def truth(self, beta):
        logs, means, variances = -beta * self.fields[0], self.fields[0], 0 * self.fields[0]
        for field in self.fields[1:]:
            added = self.couplings + field
            logs, means, variances = mixture(
                logs[:, None] - beta * added, means[:, None] + added, variances[:, None]
            )
        return four_quantities(beta, *mixture(logs, means, variances))


def halves(core):
    matrix = core.reshape(len(core), 2, 2, 2, 2, -1).transpose(0, 1, 3, 2, 4, 5)
    q, r = np.linalg.qr(matrix.reshape(4 * len(core), -1))
    return q.reshape(len(core), 2, 2, -1), r.reshape(len(r), 2, 2, -1)


def hopping_modes(sites, hopping):
    """The single-particle energies of the open XX chain."""
    return hopping * np.cos(np.pi * np.arange(1, sites + 1) / (sites + 1))


def free_fermions(beta, modes):
    """log Z, the energy and its variance, where each mode adds or takes half its energy."""
    levels = np.array([modes, -modes]) / 2
    return np.sum(mixture(-beta * levels, levels, 0), 1)


@dataclass
class HoppingOrIdle:
    """Two states of each site form an XX chain, and the others are idle at one `level`.

    Walls between the two kinds are left out of the truth, so `beta * wall` must be large.
    """

    sites: int
    idle: int
    level: float
    wall: float
    hopping: float = 1.0

    def hamiltonian(self):
        idle = np.diag([0.0, 0.0] + [1.0] * self.idle)
        active, hop = np.eye(len(idle)) - idle, np.zeros_like(idle)
        hop[0, 1] = 1
        pairs = [(self.wall * idle, active), (self.wall * active, idle)]
        pairs += [(self.hopping / 2 * hop, hop.T), (self.hopping / 2 * hop.T, hop)]
        return kt.MPO(nearest_neighbour_cores([self.level * idle] * self.sites, pairs))

    def truth(self, beta):
        active = free_fermions(beta, hopping_modes(self.sites, self.hopping))
        idle = self.sites * np.array([np.log(self.idle) - beta * self.level, self.level, 0])
        return four_quantities(beta, *mixture(*np.transpose([active, idle])))
