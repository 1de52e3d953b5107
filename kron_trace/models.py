"""Lattice Hamiltonians as Pauli sums.

A `shape` is a number of sites for a chain, or `(rows, columns)` for a grid numbered row by row.
"""

import math
from collections.abc import Sequence

import numpy as np

from kron_trace._operators.public.sums import PauliSum
from kron_trace._support.checks import checked_integer, checked_real

__all__ = ["heisenberg", "hubbard", "ising", "ising_log_z"]


def _lattice(shape: int | Sequence[int], periodic: bool) -> tuple[int, list[tuple[int, int]]]:
    """The number of sites, and each pair of neighbours once, in rising order."""
    sides = [checked_integer(n, "A side of the lattice", 1) for n in np.atleast_1d(shape).tolist()]
    sites = np.arange(math.prod(sides)).reshape(sides)
    pairs: list[tuple[int, int]] = []
    for axis in range(len(sides)):
        lines = np.moveaxis(sites, axis, 0).reshape(sides[axis], -1)
        pairs += zip(lines[:-1].ravel().tolist(), lines[1:].ravel().tolist())
        if periodic and sides[axis] > 2:
            pairs += zip(lines[0].tolist(), lines[-1].tolist())
    return sites.size, sorted(pairs)


def _pauli_sum(terms: list[tuple[str, float]], qubits: int) -> PauliSum:
    return PauliSum([(label, value) for label, value in terms if value], qubits)


def ising(
    shape: int | Sequence[int], h: float = 1.0, J: float = 1.0, *, periodic: bool = False
) -> PauliSum:
    """The transverse-field Ising model `-J Σ Z_i Z_j - h Σ X_i`, in Pauli matrices."""
    count, pairs = _lattice(shape, periodic)
    bonds = [(f"Z{i} Z{j}", -J) for i, j in pairs]
    return _pauli_sum(bonds + [(f"X{i}", -h) for i in range(count)], count)


def heisenberg(
    shape: int | Sequence[int],
    J: float = 1.0,
    *,
    delta: float = 1.0,
    h: float = 0.0,
    periodic: bool = False,
) -> PauliSum:
    """The spin-½ XXZ model `J Σ (Sx Sx + Sy Sy + delta Sz Sz) - h Σ Sz`, with `S = σ / 2`."""
    count, pairs = _lattice(shape, periodic)
    couplings = {"X": J / 4, "Y": J / 4, "Z": delta * J / 4}
    bonds = [(f"{p}{i} {p}{j}", value) for i, j in pairs for p, value in couplings.items()]
    return _pauli_sum(bonds + [(f"Z{i}", -h / 2) for i in range(count)], count)


def hubbard(
    shape: int | Sequence[int],
    t: float = 1.0,
    U: float = 4.0,
    *,
    mu: float = 0.0,
    periodic: bool = False,
) -> PauliSum:
    """The Fermi-Hubbard model `-t Σ (c†c + h.c.) + U Σ n↑ n↓ - mu Σ n`, by Jordan-Wigner.

    Lattice site i has the qubits 2i (spin up) and 2i + 1 (spin down), and `|1>` is occupied.
    """
    count, pairs = _lattice(shape, periodic)
    terms = [("", count * (U / 4 - mu))]
    for i, j in pairs:
        for a, b in ((2 * i, 2 * j), (2 * i + 1, 2 * j + 1)):
            string = " ".join(f"Z{between}" for between in range(a + 1, b))
            terms += [(f"{p}{a} {string} {p}{b}", -t / 2) for p in "XY"]
    terms += [(f"Z{2 * i} Z{2 * i + 1}", U / 4) for i in range(count)]
    terms += [(f"Z{qubit}", mu / 2 - U / 4) for qubit in range(2 * count)]
    return _pauli_sum(terms, 2 * count)


def ising_log_z(sites: int, beta: float, h: float = 1.0, J: float = 1.0) -> float:
    """The exact `log tr exp(-beta H)` of the open Ising chain, from its free fermions."""
    count = checked_integer(sites, "sites", 1)
    matrix = checked_real(h, "h") * np.eye(count) + checked_real(J, "J") * np.eye(count, k=1)
    energies = checked_real(beta, "beta") * np.linalg.svd(matrix, compute_uv=False)
    return float(np.logaddexp(energies, -energies).sum())
