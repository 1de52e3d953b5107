"""Matrix product states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kron_trace._support.adapters import adopt
from kron_trace._support.checks import brief, checked_array, checked_dims
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.batches import DenseBatch
from kron_trace._vectors.cores import Cores, quimb_chain


class MPS:
    """A matrix product state. It need not be normalised or in a canonical form.

    Args:
        cores: One array `(left, physical, right)` for each site, or an MPS from quimb or TeNPy.
            The outer bonds are 1, or equal for a ring. The arrays are copied.
    """

    def __init__(self, cores: Any) -> None:
        cores = adopt(cores)
        if isinstance(cores, MPS):
            cores = cores_of(cores)
        if not isinstance(cores, Cores):
            cores = Cores.checked(cores, ("left", "physical", "right"))
        self._cores: Cores = cores

    @classmethod
    def from_dense(cls, vector: Any, dims: Sequence[int]) -> MPS:
        """The exact MPS of a state vector whose sites have dimensions `dims`."""
        array = checked_array(vector, "The state vector").reshape(1, -1)
        sizes = checked_dims(dims, array.size, f"the vector has {array.size} entries")
        return cls(Cores.of_first(DenseBatch.of(sizes, array).chain()))

    @property
    def cores(self) -> list[Array]:
        """Copies of the cores, each `(left, physical, right)`."""
        return self._cores.values()

    @property
    def dims(self) -> Dims:
        """The dimension of each site."""
        return self._cores.dims

    @property
    def dtype(self) -> np.dtype[Any]:
        """`float64` or `complex128`."""
        return self._cores.dtype

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return self._cores.bond

    def to_dense(self) -> Array:
        """The state vector, if it fits in memory."""
        return np.asarray(self._cores.batch().dense().values()[0])

    def to_quimb(self) -> Any:
        """The same state as a quimb `MatrixProductState`."""
        return quimb_chain(self._cores, "MatrixProductState", "lpr")

    def __repr__(self) -> str:
        return f"MPS(dims={brief(self.dims)}, bond={self.bond}, dtype={self.dtype})"


def cores_of(state: MPS) -> Cores:
    """The door from a user's MPS to its own cores, which must not be changed."""
    return state._cores  # noqa: SLF001
