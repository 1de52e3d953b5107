"""The hard and random matrices of the papers, each with its exact trace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from kron_trace._operators.public.conversion import as_operator
from kron_trace._operators.public.mpo import KronProduct
from kron_trace._operators.public.operator import Operator
from kron_trace._probes.mps import MPSProbes
from kron_trace._support.checks import checked_dims, checked_integer, checked_real
from kron_trace._support.memory import require_memory
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.mps import MPS
from kron_trace._vectors.scaled import Scaled

__all__ = [
    "Instance",
    "all_ones",
    "gap_hamming",
    "power_law",
    "random_rank_one",
    "spiked_wigner_pair",
    "spiked_wishart_pair",
    "wishart_product",
]


@dataclass(frozen=True)
class Instance:
    """An operator with its trace. Functions that take an operator take this too.

    Attributes:
        operator: Positive semidefinite, and structured where it can be.
        trace: The exact trace, from the construction.
        log_trace: Its logarithm, which is right also where `trace` overflows.
    """

    operator: Operator
    trace: float
    log_trace: float


def _instance(obj: object, trace: object, dims: Sequence[int] | None = None) -> Instance:
    number = Scaled.of(trace)
    return Instance(as_operator(obj, dims, psd=True), float(number), float(number.log_abs()))


def _gaussian(rng: np.random.Generator, rows: int, columns: int) -> Array:
    require_memory(
        32 * rows * columns, f"A random {rows} x {columns} matrix", "Use a smaller size."
    )
    return rng.standard_normal((rows, columns))


def all_ones(dims: Sequence[int]) -> Instance:
    """The matrix of ones, the worst case for all six Kronecker probes."""
    sizes = checked_dims(dims)
    return _instance(KronProduct([np.ones((d, d)) for d in sizes]), math.prod(sizes))


def random_rank_one(
    dims: Sequence[int], seed: int | None = None, *, bond: int | None = None
) -> Instance:
    """`g g^T` for a real Gaussian g, kept as g.

    With `bond`, g is a complex random isometric MPS, which exists at any size.
    """
    sizes, rng = checked_dims(dims), np.random.default_rng(seed)
    if bond is not None:
        return _instance(MPS(Cores.of_first(MPSProbes(bond).draw(rng, sizes, 1))), math.prod(sizes))
    vector = _gaussian(rng, 1, math.prod(sizes))[0]
    return _instance(MPS.from_dense(vector, sizes), vector @ vector)


def wishart_product(dims: Sequence[int], seed: int | None = None) -> Instance:
    """A Kronecker product of Wishart matrices `G^T G`, which proves the query lower bound."""
    rng = np.random.default_rng(seed)
    roots = [_gaussian(rng, d, d) for d in checked_dims(dims)]
    trace = Scaled.of(np.array([np.sum(root**2) for root in roots])).prod()
    return _instance(KronProduct([root.T @ root for root in roots]), trace)


def gap_hamming(size: int, seed: int | None = None, *, above: bool = True) -> Instance:
    """`Z^T Z` with `Z = S + T`, for two `size x size` matrices of signs.

    With `n = size²`, their inner product is `+size` or `-size`, and the trace is `2n ± 2√n`.
    """
    size, rng = checked_integer(size, "size", 1), np.random.default_rng(seed)
    overlap = size if above else -size
    first = np.sign(_gaussian(rng, size, size))
    agree = rng.permutation(size**2).reshape(size, size) < (size**2 + overlap) // 2
    total = first + np.where(agree, first, -first)
    return _instance(total.T @ total, 2 * size**2 + 2 * overlap)


def spiked_wishart_pair(size: int, rank: int, seed: int | None = None) -> tuple[Instance, Instance]:
    """`G^T G` for a Gaussian `rank x size` G, and the same without G's last row.

    Their traces differ by about one part in `rank`, which takes about `rank` queries to see.
    """
    rng = np.random.default_rng(seed)
    root = _gaussian(rng, checked_integer(rank, "rank", 2), checked_integer(size, "size", 1))
    require_memory(32 * size**2, f"A {size} x {size} matrix", "Use a smaller size.")
    return _instance(root.T @ root, np.sum(root**2)), _instance(
        root[:-1].T @ root[:-1], np.sum(root[:-1] ** 2)
    )


def spiked_wigner_pair(
    size: int, seed: int | None = None, *, spike: float = 2.0
) -> tuple[Instance, Instance]:
    """`G + G^T + 6√n I`, and the same plus `spike n^1.5` times a random projector, for `n = size`.

    The spectrum of `G + G^T` reaches `2√(2n)`, so a shift of `2√n` would not make it PSD. In the
    rare draw where `6√n` does not either, the shift is raised until it does.
    """
    size, rng = checked_integer(size, "size", 1), np.random.default_rng(seed)
    root, direction = _gaussian(rng, size, size), _gaussian(rng, 1, size)
    shift = max(6 * math.sqrt(size), -np.linalg.eigvalsh(root + root.T)[0])
    plain, trace = root + root.T + shift * np.eye(size), 2 * np.trace(root) + shift * size
    height = checked_real(spike, "spike", 0) * size**1.5
    projector = direction.T @ direction / np.sum(direction**2)
    return _instance(plain, trace), _instance(plain + height * projector, trace + height)


def power_law(
    size: int,
    decay: float,
    seed: int | None = None,
    *,
    rotate: bool = True,
    dims: Sequence[int] | None = None,
) -> Instance:
    """The eigenvalues `i^-decay` for i from 1 to `size`, in a random orthogonal basis.

    Without `rotate` the matrix is diagonal and sparse, and Rademacher probes are exact on it.
    """
    size = checked_integer(size, "size", 1)
    values = np.arange(1.0, size + 1) ** -checked_real(decay, "decay")
    if not rotate:
        return _instance(scipy.sparse.diags_array(values), values.sum(), dims)
    root = np.linalg.qr(_gaussian(np.random.default_rng(seed), size, size))[0] * np.sqrt(values)
    return _instance(root @ root.T, values.sum(), dims)
