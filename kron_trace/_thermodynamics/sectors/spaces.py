"""The spaces that vectors live in, and the one that works through an operator's own products."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kron_trace._krylov.lanczos import Recurrence
from kron_trace._operators.engine import Engine
from kron_trace._operators.written import written
from kron_trace._support import costs
from kron_trace._support.costs import if_fits
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import aligned_zeros
from kron_trace._support.types import Array
from kron_trace._symmetries.counting import Census
from kron_trace._vectors.batches import DENSE, DenseBatch

_BLOCK_ENTRIES = 2**16  # of vectors that advance together, so that they stay in cache
_MOST_LANES = 32
_APPLIED_ENTRIES = 2**20


class Sector(NamedTuple):
    """One block of the Hamiltonian, which stands for all that have its spectrum and its means.

    Attributes:
        space: The space that it lies in.
        character: Which of that space's sectors it is.
        size: Its dimension.
        copies: `(set of charges,)`: how many blocks it stands for.
        charges: `(set of charges, charge)`.
    """

    space: Space
    character: int
    size: int
    copies: Array
    charges: Array


class Space(ABC):
    """Sectors whose vectors `(vector, entry)` share a layout and a product.

    Forecasts come before anything is built. `which` counts the operators, the Hamiltonian first.

    Attributes:
        dtype: Of the vectors. Real ones see only an observable's real part, as its mean does.
        length: About the entries of a vector.
        count: About how many sectors it has.
        lanes: The vectors that best advance together.
        padded: Whether a block must have either one vector or that many.
        setup: The seconds before its first product.
        extra_bytes: What a product needs besides the vectors.
    """

    dtype: np.dtype[Any]
    length: int
    count: int = 1
    lanes: int
    padded: bool = False
    setup: float = 0.0
    extra_bytes: float = 0.0

    @abstractmethod
    def product_seconds(self, lanes: int) -> float:
        """For a block of this many vectors."""

    def step_seconds(self, lanes: int) -> float:
        """For a Lanczos step of such a block."""
        return self.product_seconds(lanes) + costs.SECTOR_STEP

    @abstractmethod
    def sectors(self) -> list[Sector]: ...

    def zeros(self, count: int) -> Array:
        return aligned_zeros((count, self.length), self.dtype)

    def arranged(self, rows: Array) -> Array:
        """Vectors that lie one after another, in this space's layout."""
        return rows

    def absent(self, character: int) -> Array:
        """The entries that are zero in every vector of this sector."""
        return np.zeros(0, int)

    @abstractmethod
    def recurrence(self, which: int, characters: Sequence[int]) -> Recurrence:
        """For a block whose vectors are in these sectors."""

    def applied(self, which: int, character: int, rows: Array) -> Array:
        """An operator's block in one sector, times vectors that leave out the absent entries."""
        v, w = (aligned_zeros(rows.shape, self.dtype) for _ in range(2))
        v[:], ones = rows, np.ones(len(rows))
        self.recurrence(which, [character] * len(rows))(v, w, ones, 0 * ones)
        return w

    def matrix(self, character: int) -> Array:
        """The Hamiltonian's block."""
        return self.applied(0, character, np.eye(self.length)).T

    def matrix_seconds(self) -> float:
        return self.length * self.product_seconds(1)


def lanes_for(length: int) -> int:
    return int(np.clip(_BLOCK_ENTRIES // length, 1, _MOST_LANES))


def applied(operator: Engine, rows: Array) -> Array:
    if operator.apply_cost(DENSE)[0] == math.inf:
        raise operator.refusal("the products with state vectors that a thermal run needs")
    return operator.apply(DenseBatch.of(operator.dims, rows)).dense().values()


def _block(operator: Engine) -> Any:
    """The operator as a matrix that rows and columns can be taken from, if that is cheap."""
    if operator.sparse is not None:
        return operator.sparse
    cheap = not operator.opaque and if_fits(operator.size**2, operator.dense_cost()) <= costs.BRIEF
    return written(operator).plain() if cheap else None


def restricted(operator: Engine, indices: Array | None) -> Recurrence:
    """The operator's block on some basis states, or on all, for vectors in any layout."""
    block = None
    if indices is not None:
        if "block" not in operator.memo:
            operator.memo["block"] = _block(operator)
        block = None if (whole := operator.memo["block"]) is None else whole[indices][:, indices]

    def product(rows: Array) -> Array:
        if block is not None:
            return np.asarray(block @ rows.T).T
        if indices is None:
            return applied(operator, np.ascontiguousarray(rows))
        full = np.zeros((len(rows), operator.size), rows.dtype)
        full[:, indices] = rows
        return applied(operator, full)[:, indices]

    def recur(v: Array, w: Array, a: Array, b: Array) -> Array:
        step = len(v) if block is not None else max(_APPLIED_ENTRIES // operator.size, 1)
        w *= b[:, None]
        for part in (slice(i, i + step) for i in range(0, len(v), step)):
            image = product(v[part])
            w[part] += a[part, None] * (image.real if w.dtype.kind == "f" else image)
        return np.asarray(np.vecdot(v, w).real)

    return recur


class Subspace(Space):
    """All basis states, or those with some charges. It serves any operators."""

    def __init__(
        self, operators: Sequence[Engine], census: Census | None, node: int, charges: Array
    ) -> None:
        self._operators, self._census, self._node, self._charges = operators, census, node, charges
        operator = operators[0]
        self.dtype = operator.dtype
        self.length = operator.size if census is None else int(census.counts[0, node])
        self.lanes = max(lanes_for(self.length), min(operator.least_batch, _MOST_LANES))
        self._share = 1.0  # of a whole product's cost
        if census is not None and operator.sparse is not None:
            self._share = self.length / operator.size
        elif census is not None:
            self.extra_bytes = 3.0 * operator.size * self.dtype.itemsize

    @lazy
    def _indices(self) -> Array | None:
        dims = self._operators[0].dims
        return None if self._census is None else self._census.indices(self._node, dims)

    @lazy
    def _recurrences(self) -> dict[int, Recurrence]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_indices", "_recurrences")}

    def product_seconds(self, lanes: int) -> float:
        return lanes * self._share * self._operators[0].apply_cost(DENSE)[0]

    def sectors(self) -> list[Sector]:
        return [Sector(self, 0, self.length, np.ones(1), self._charges[None])]

    def recurrence(self, which: int, characters: Sequence[int]) -> Recurrence:
        operator = self._operators[which]
        if self._census is None and np.can_cast(operator.dtype, self.dtype):
            return operator.recur
        if which not in self._recurrences:
            self._recurrences[which] = restricted(operator, self._indices)
        return self._recurrences[which]

    def matrix(self, character: int) -> Array:
        return self._operators[0].to_dense() if self._census is None else super().matrix(character)

    def matrix_seconds(self) -> float:
        return self._operators[0].dense_cost() if self._census is None else super().matrix_seconds()
