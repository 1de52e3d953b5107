"""The oracle that users see, and its algebra."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np

from kron_trace._operators.black_box import Subclassed
from kron_trace._operators.coarser import derived
from kron_trace._operators.engine import Engine
from kron_trace._operators.product import multiply, raised
from kron_trace._operators.public import asking
from kron_trace._operators.subsystems import adjoint
from kron_trace._operators.sum import add, scale
from kron_trace._support.checks import checked_dims, checked_integer
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array, Dims
from kron_trace._support.user_code import raising_theirs
from kron_trace._vectors.mps import MPS

# The public class for each kind of engine that has one of its own.
FACES: dict[type[Engine], type[Operator]] = {}


class Operator:
    """A square operator on a chain of sites, known through its answers to queries.

    Operators combine lazily with `+`, `-`, `*` (by a number), `@` and `**`.

    To define your own, subclass this, call `super().__init__(dims)` and override `matvec`.
    For a plain function, [`Oracle`][kron_trace.Oracle] is shorter.

    Args:
        dims: The dimension of each site. Site 0 is the leftmost Kronecker factor.
        dtype: `float` promises that every entry is real.
        hermitian: A promise that the operator is Hermitian, so that its trace is a float.
        psd: A promise that it is positive semidefinite, which gives proven error bounds.
    """

    __array_ufunc__ = None  # NumPy then leaves `array + operator` to us
    dims: Dims
    dtype: np.dtype[Any] = np.dtype(complex)

    def __init__(
        self,
        dims: Sequence[int],
        dtype: Any = complex,
        *,
        hermitian: bool = False,
        psd: bool = False,
    ) -> None:
        self.dims = checked_dims(dims)
        self.dtype = np.dtype(complex if np.dtype(dtype).kind == "c" else float)
        if hermitian or psd:
            self.hermitian = True
        if psd:
            self.psd = True

    @lazy
    def _engine(self) -> Engine:
        return Subclassed(self)

    def _hold(self, engine: Engine) -> None:
        self._engine, self.dims, self.dtype = engine, engine.dims, engine.dtype

    @property
    def hermitian(self) -> bool:
        """Whether the operator is known to be Hermitian."""
        return self._engine.hermitian

    @hermitian.setter
    def hermitian(self, known: bool) -> None:
        self._engine.hermitian = known

    @property
    def psd(self) -> bool:
        """Whether the operator is known to be positive semidefinite."""
        return self._engine.psd

    @psd.setter
    def psd(self, known: bool) -> None:
        self._engine.psd = known

    @lazy
    def size(self) -> int:
        """The number of rows: the product of `dims`."""
        return math.prod(self.dims)

    @property
    def queries(self) -> int:
        """How many queries this object has answered, directly or for an estimator."""
        return self._engine.queries

    @lazy
    def H(self) -> Operator:
        """The adjoint."""
        result = self._face(derived(adjoint, self._engine))
        vars(result).setdefault("H", self)
        return result

    @raising_theirs
    def matvec(self, factors: Sequence[Array]) -> Array | MPS:
        """`A (factors[0] ⊗ factors[1] ⊗ ...)`, as a dense vector or an MPS."""
        if isinstance(self._engine, Subclassed):
            raise TypeError(f"{type(self).__name__} must override matvec(self, factors).")
        return asking.matvec(self._engine, factors)

    @raising_theirs
    def bilinear(self, left: Sequence[Array], right: Sequence[Array]) -> Any:
        """`x^H A y` for Kronecker vectors x and y, given as one factor for each site.

        Factors of shape `(n, d)` make a batch of n pairs, and give an array.
        """
        return asking.bilinear(self._engine, left, right)

    @raising_theirs
    def quadratic(self, factors: Sequence[Array]) -> Any:
        """`x^H A x` for a Kronecker vector x, or for a batch as in `bilinear`."""
        return asking.quadratic(self._engine, factors)

    @raising_theirs
    def to_dense(self) -> Array:
        """The matrix, if it fits in memory."""
        return self._engine.to_dense()

    def __add__(self, other: Any) -> Operator:
        if isinstance(other, int) and other == 0:  # where sum() starts
            return self
        return self._face(derived(add, self._engine, other, 1))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Operator:
        return self._face(derived(add, self._engine, other, -1))

    def __rsub__(self, other: Any) -> Operator:
        return (-self).__add__(other)

    def __neg__(self) -> Operator:
        return self * -1

    def __mul__(self, number: complex) -> Operator:
        return self._face(derived(scale, self._engine, number))

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Operator:
        return self._face(derived(scale, self._engine, number, True))

    def __matmul__(self, other: Any) -> Operator:
        return self._face(derived(multiply, self._engine, other))

    def __rmatmul__(self, other: Any) -> Operator:
        return self._face(derived(multiply, self._engine, other, True))

    def __pow__(self, power: int) -> Operator:
        return self._face(derived(raised, self._engine, checked_integer(power, "The power", 0)))

    def __repr__(self) -> str:
        return repr(self._engine)

    def __copy__(self) -> Self:
        """A copy has its own promises and its own count of queries."""
        twin, engine = object.__new__(type(self)), copy.copy(self._engine)
        vars(twin).update(vars(self), _engine=engine)
        if isinstance(engine, Subclassed):
            engine.owner = twin
        return twin

    def _face(self, engine: Engine) -> Operator:
        return self if engine is self._engine else operator_of(engine)


def operator_of(engine: Engine) -> Operator:
    """The door from an engine to the object that a user gets."""
    if isinstance(engine, Subclassed):
        return cast(Operator, engine.owner)
    operator = object.__new__(FACES.get(type(engine), Operator))
    operator._hold(engine)
    return operator
