"""The reduced state of an MPS as an MPO of small bond, for regions with an extensive entropy.

A factor `(state, ket bond, bra bond)` is swept along the chain. A traced site is contracted. A kept
site multiplies the states by d², and they are cut back by their Gram matrix. The result is an
orthogonal projection of ρ, so its squared norm is a lower bound on the purity.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kron_trace._chains import algebra, doubled
from kron_trace._chains.doubled import SWAPPED, Shape
from kron_trace._chains.truncation import cut_cost, leading_span
from kron_trace._support import costs
from kron_trace._support.pulse import pulse
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled, rescale

_BOND_PER_WITNESS = 8


class Projected(NamedTuple):
    """An MPO near a normalised state.

    Attributes:
        cores: The MPO.
        share: The shares of the squared norm that the cuts dropped, added up. The true loss is
            usually a little less.
        ceiling: A proven bound on the squared norm that was lost, if there is one.
    """

    cores: Cores
    share: float
    ceiling: Scaled | None = None


def _opened(factor: Array, core: Array) -> Array:
    """Cross a site and leave it open: (state × row × column, ket bond × bra bond)."""
    matrices = np.ascontiguousarray(core.swapaxes(0, 1))
    half = factor[:, None] @ matrices.conj()
    return np.asarray(matrices.mT[:, None] @ half[:, None]).reshape(-1, core.shape[2] ** 2)


def _witnesses(chain: Sequence[Array], labels: Sequence[int], count: int) -> list[Array]:
    """For each site, the (witness, ket bond × bra bond) that the sites after it amplify most.

    A rare branch of low entropy has no weight in the Gram matrix, and can still carry the purity.
    A sweep from the other end that ignores the branches' weights finds it.
    """
    found, factor = [], np.ones((1, 1, 1))
    for core, label in zip(chain[::-1], labels[::-1]):
        pulse()
        found.append(factor.reshape(len(factor), -1))
        if label:
            block = _opened(factor, core.T)
            factor = leading_span(block, count)[0].conj().T @ block
            factor = factor.reshape(-1, len(core), len(core))
        else:
            factor = doubled.cross(factor, core.T, core.T)
        rescale(factor)
    return found[::-1]


def _witness_count(bond: int) -> int:
    return min(bond // _BOND_PER_WITNESS + 1, bond // 2)


def projected_state(chain: Sequence[Array], labels: Sequence[int], bond: int) -> Projected:
    """The kept sites of a normalised, right-canonical chain, as a left-canonical MPO."""
    witnesses = _witnesses(chain, labels, max(_witness_count(bond), 1))
    cores, factor = [], np.ones((1, 1, 1))
    exponent, share, ceiling = 0, 0.0, Scaled.of(0.0)
    for core, label, witness in zip(chain, labels, witnesses):
        pulse()
        _, d, right = core.shape
        if label:
            block = _opened(factor, core)
            basis, lost = leading_span(block, bond, block @ witness[: _witness_count(bond)].T)
            share += lost / (np.vdot(block, block).real or 1)
            # The later sites keep the trace norm, which is at most √right times the Frobenius norm.
            ceiling += Scaled.of(lost * right, 2 * exponent)
            isometry = basis.reshape(len(factor), d, d, -1)
            cores.append(isometry.swapaxes(1, 2) if label == SWAPPED else isometry)
            factor = (basis.conj().T @ block).reshape(-1, right, right)
        else:
            factor = doubled.cross(factor, core, core)
        exponent += int(rescale(factor))
    cores[-1] = cores[-1] @ factor[:, 0]
    return Projected(algebra.with_scale(cores, exponent), share, ceiling)


def _states(shapes: Sequence[Shape], labels: Sequence[int], bond: int) -> list[int]:
    """The factor's states before each site."""
    counts = [1]
    for (_, d, right), label in zip(shapes, labels):
        counts.append(min(counts[-1] * d * d, right * right, bond) if label else counts[-1])
    return counts


def projected_bond(shapes: Sequence[Shape], labels: Sequence[int], bond: int) -> int:
    return max(_states(shapes, labels, bond))


def projection_cost(
    shapes: Sequence[Shape], labels: Sequence[int], bond: int, is_complex: bool
) -> float:
    """The sweep, and that of its witnesses."""
    flops = cuts = 0.0
    for (left, d, right), label, count in zip(shapes, labels, _states(shapes, labels, bond)):
        flops += 2 * count * left * right * d * (left + right * (d if label else 1))
        cuts += cut_cost(count * d * d, right * right, bond) if label else 0
    arithmetic = (flops * costs.FLOP + cuts) * (1 + 1 / _BOND_PER_WITNESS)
    return arithmetic * (3 if is_complex else 1) + len(shapes) * costs.FACTOR_SITE


def projection_entries(shapes: Sequence[Shape], labels: Sequence[int], bond: int) -> float:
    """The numbers that `projected_state` holds at once."""
    kept, widest = 0, 0
    for (left, d, right), label, count in zip(shapes, labels, _states(shapes, labels, bond)):
        rows = count * d * (d if label else 1)
        kept += (_witness_count(bond) + 1) * right**2 + rows * min(rows, bond) * bool(label)
        widest = max(widest, rows * max(left, right) ** 2 + rows**2 * bool(label))
    return kept + 3 * widest
