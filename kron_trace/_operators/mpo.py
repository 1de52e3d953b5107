"""Matrix product operators, and Kronecker products as their bond-1 case."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.queries import dense_product, merged_ends
from kron_trace._operators.operator import Operator
from kron_trace._operators.structured import Structured
from kron_trace._paulis.bits import PauliBits
from kron_trace._support.adapters import adopt
from kron_trace._support.checks import brief, checked_square
from kron_trace._support.costs import CALL, Route
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.batches import ChainBatch, DenseBatch, ProductBatch
from kron_trace._vectors.cores import Cores, quimb_chain
from kron_trace._vectors.mps import MPS
from kron_trace._vectors.scaled import Scaled


class MPO(Structured):
    """A matrix product operator.

    Args:
        cores: One array `(left, row, column, right)` for each site. The outer bonds are 1, or
            equal for a ring. The arrays are copied. An operator that has an MPO form, such as a
            `PauliSum` or an MPO from quimb or TeNPy, is converted exactly.
    """

    def __init__(self, cores: Any) -> None:
        cores = adopt(cores)
        if isinstance(cores, Operator):
            if cores._mpo_bond == math.inf:
                raise cores._refusal("an MPO form")
            cores = cores._mpo._cores
        if not isinstance(cores, Cores):
            cores = Cores.checked(cores, ("left", "row", "column", "right"))
        self._cores: Cores = cores
        super().__init__([core.shape[1] for core in cores.arrays], cores.dtype)
        self._mpo_bond = cores.bond

    @staticmethod
    def _from_matrix(matrix: Array, dims: tuple[int, ...]) -> MPO:
        order = np.arange(2 * len(dims)).reshape(2, -1).T.ravel()
        state = MPS.from_dense(matrix.reshape(dims * 2).transpose(order), [d * d for d in dims])
        arrays = [core.reshape(len(core), d, d, -1) for core, d in zip(state._cores.arrays, dims)]
        return MPO(Cores(arrays, state._cores.shifts))

    @property
    def cores(self) -> list[Array]:
        """Copies of the cores, each `(left, row, column, right)`."""
        return self._cores.values()

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return self._cores.bond

    def to_quimb(self) -> Any:
        """The same operator as a quimb `MatrixProductOperator`."""
        return quimb_chain(self._cores, "MatrixProductOperator", "ludr")

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"{name}(dims={brief(self.dims)}, bond={self.bond}, dtype={self.dtype})"

    @lazy
    def _mpo(self) -> MPO:
        return self

    @lazy
    def _expansion(self) -> PauliBits | None:
        return PauliBits.from_cores(self._cores) if set(self.dims) == {2} else None

    @lazy
    def _pauli_count(self) -> float:
        return math.inf if self._expansion is None else len(self._expansion)

    @lazy
    def _paulis(self) -> PauliBits:
        assert self._expansion is not None
        return self._expansion

    def _product_quadratic(self, batch: ProductBatch) -> Scaled:
        from kron_trace._chains.kernel import quadratic, tabulate

        real = batch.stacked.dtype.kind == "f"
        if ("table", real) not in self._memo:
            self._memo["table", real] = tabulate(self._cores, real)
        return quadratic(self._memo["table", real], batch)

    def _dense_product(self, batch: DenseBatch) -> DenseBatch:
        if "ends" not in self._memo:
            self._memo["ends"] = merged_ends(self._cores)
        return dense_product(self._memo["ends"], self._cores.exponent, batch)

    def _dense(self) -> Array:
        squares = tuple(d * d for d in self.dims)
        cores = [core.reshape(1, len(core), -1, core.shape[3]) for core in self._cores.arrays]
        vector = ChainBatch(squares, np.array([self._cores.exponent]), cores).dense().values()
        axes = [d for d in self.dims if d > 1 for _ in range(2)]
        order = [*range(0, len(axes), 2), *range(1, len(axes), 2)]
        return vector.reshape(axes).transpose(order).reshape(self.size, self.size)

    def _dense_cost(self) -> float:
        return self.size**2 * (2e-8 + self.bond * 3e-10) if self.size <= 2**13 else math.inf

    def _trace_routes(self) -> Iterator[Route[Scaled]]:
        yield Route(len(self.dims) * CALL, lambda: algebra.trace_of_product([self._cores]))

    def _like(self, cores: Cores) -> MPO:
        return MPO(cores)

    def _adjoint(self) -> Operator:
        arrays = [core.transpose(0, 2, 1, 3).conj() for core in self._cores.arrays]
        return self._like(Cores(arrays, self._cores.shifts))

    def _partial_trace(self, keep: Sites) -> Operator:
        return self._like(algebra.traced(self._cores, keep))

    def _partial_transpose(self, sites: Sites) -> Operator:
        arrays = list(self._cores.arrays)
        for site in sites:
            arrays[site] = arrays[site].transpose(0, 2, 1, 3)
        return self._like(Cores(arrays, self._cores.shifts))

    def _content(self) -> Any:
        return self._cores.arrays, self._cores.exponent


class KronProduct(MPO):
    """`factors[0] ⊗ factors[1] ⊗ ...`, for square matrices of any sizes."""

    def __init__(self, factors: Any) -> None:
        if not isinstance(factors, Cores):
            factors = [checked_square(f, f"Factor {i}") for i, f in enumerate(factors)]
            if not factors:
                raise ValueError("There are no factors. Pass one square matrix for each site.")
            factors = Cores.of(factor[None, :, :, None] for factor in factors)
        super().__init__(factors)

    @classmethod
    def _identity(cls, dims: tuple[int, ...]) -> Self:
        return cls([np.eye(d) for d in dims])

    @property
    def factors(self) -> list[Array]:
        """Copies of the factors."""
        return [core[0, :, :, 0] for core in self.cores]

    @lazy
    def psd(self) -> bool:
        if not self.hermitian:
            return False
        sign = 1.0 + 0j
        for core in self._cores.arrays:
            factor = core[0, :, :, 0]
            phase = np.sign(np.trace(factor))
            if not phase or np.linalg.eigvalsh(factor / phase)[0] < -1e-13 * len(factor):
                return False
            sign *= phase
        return bool(sign.real > 0)

    def _like(self, cores: Cores) -> MPO:
        return KronProduct(cores)
