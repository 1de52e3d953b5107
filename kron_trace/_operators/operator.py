"""The oracle abstraction: what can be asked of any operator, and what each question costs."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kron_trace._operators.border import (
    checked_factors,
    checked_response,
    respond_in_groups,
)
from kron_trace._support.checks import brief, checked_dims, checked_integer
from kron_trace._support.costs import Route, as_float, cheapest
from kron_trace._support.digest import digest
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import require_memory
from kron_trace._support.types import Array, Dims, Sites
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch, DenseBatch, ProductBatch, concatenate
from kron_trace._vectors.inner import dense_cost, gram, inner, inner_cost
from kron_trace._vectors.mps import MPS
from kron_trace._vectors.scaled import Scaled

if TYPE_CHECKING:
    from kron_trace._operators.mpo import MPO
    from kron_trace._operators.reduced import ReducedState
    from kron_trace._paulis.bits import PauliBits
    from kron_trace._terms.terms import Terms

OPAQUE_QUERY = 1e-3  # the seconds assumed for a call of a user's function
_count_lock = threading.Lock()


class Form(NamedTuple):
    """One way to compute `left[j]^H A right[j]`, with its cost for each j."""

    seconds: float
    run: Callable[[Batch, Batch], Scaled]
    least_batch: int = 1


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
    _opaque = True  # whether queries call a user's code, whose cost and thread safety are unknown
    _real_only = False  # whether a complex query costs 2^k real ones
    _labels: Sequence[Any] = ()  # another library's names for the sites
    _least_batch = 1  # the vectors that a product needs at once to be quick
    _queries = 0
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
        self._promise(hermitian=hermitian, psd=psd)

    def _promise(self, *, hermitian: bool = False, psd: bool = False) -> None:
        if hermitian or psd:
            self.hermitian = True
        if psd:
            self.psd = True

    @lazy
    def hermitian(self) -> bool:
        """Whether the operator is known to be Hermitian."""
        return False

    @lazy
    def psd(self) -> bool:
        """Whether the operator is known to be positive semidefinite."""
        return False

    @lazy
    def size(self) -> int:
        """The number of rows: the product of `dims`."""
        return math.prod(self.dims)

    @property
    def queries(self) -> int:
        """How many queries this object has answered, directly or for an estimator."""
        return self._queries

    @lazy
    def H(self) -> Operator:
        """The adjoint."""
        adjoint = self._adjoint()
        if adjoint is not self:
            adjoint.H = self
        return adjoint

    def matvec(self, factors: Sequence[Array]) -> Array | MPS:
        """`A (factors[0] ⊗ factors[1] ⊗ ...)`, as a dense vector or an MPS."""
        vector, single = checked_factors(factors, self.dims)
        if not single:
            raise ValueError("matvec takes one vector. Pass a 1-D array for each site.")
        if self._apply_cost(PRODUCT)[0] == math.inf:
            raise self._refusal("matrix-vector products")
        response = self._apply(vector)
        self._count(1)
        if response.bond == DENSE:
            return np.asarray(response.dense().values()[0])
        return MPS._from_batch(response.chain())

    def bilinear(self, left: Sequence[Array], right: Sequence[Array]) -> Any:
        """`x^H A y` for Kronecker vectors x and y, given as one factor for each site.

        Factors of shape `(n, d)` make a batch of n pairs, and give an array.
        """
        x, single = checked_factors(left, self.dims)
        y, _ = checked_factors(right, self.dims)
        if len(x) != len(y):
            raise ValueError(f"left has {len(x)} vectors and right has {len(y)}. Pass pairs.")
        return self._answer(self._form(x, y), single)

    def quadratic(self, factors: Sequence[Array]) -> Any:
        """`x^H A x` for a Kronecker vector x, or for a batch as in `bilinear`."""
        x, single = checked_factors(factors, self.dims)
        return self._answer(self._form(x, x), single)

    def to_dense(self) -> Array:
        """The matrix, if it fits in memory."""
        require_memory(
            3 * self.dtype.itemsize * self.size**2,
            f"The dense matrix on {len(self.dims)} sites",
            "Pass the operator itself to the estimators, or trace out sites first.",
        )
        matrix = self._dense()
        return np.ascontiguousarray(matrix.real if self.dtype.kind == "f" else matrix, self.dtype)

    def __add__(self, other: Any) -> Operator:
        if isinstance(other, int) and other == 0:  # where sum() starts
            return self
        from kron_trace._operators.sum import add

        return add(self, other, 1)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Operator:
        from kron_trace._operators.sum import add

        return add(self, other, -1)

    def __rsub__(self, other: Any) -> Operator:
        return (-self).__add__(other)

    def __neg__(self) -> Operator:
        return self * -1

    def __mul__(self, number: complex) -> Operator:
        from kron_trace._operators.sum import scale

        return scale(self, number)

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Operator:
        from kron_trace._operators.sum import scale

        return scale(self, number, divide=True)

    def __matmul__(self, other: Any) -> Operator:
        from kron_trace._operators.product import multiply

        return multiply(self, other)

    def __rmatmul__(self, other: Any) -> Operator:
        from kron_trace._operators.product import multiply

        return multiply(self, other, reverse=True)

    def __pow__(self, power: int) -> Operator:
        from kron_trace._operators.product import raised

        return raised(self, checked_integer(power, "The power", 0))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dims={brief(self.dims)}, dtype={self.dtype})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_memo"}

    # Queries on batches. Costs are seconds for each vector, and infinite where there is no way.

    def _apply(self, batch: Batch) -> Batch:
        return concatenate([group for _, group in respond_in_groups(self._respond, batch)])

    def _apply_cost(self, bond: int) -> tuple[float, int]:
        """The cost of `_apply` on vectors of this form, and the form of the responses."""
        takes = bond == PRODUCT or len(self.dims) == 1
        return OPAQUE_QUERY if takes else math.inf, DENSE if self.size <= 2**14 else 4

    def _respond(self, factors: list[Array]) -> Batch:
        if type(self).matvec is Operator.matvec:
            raise TypeError(f"{type(self).__name__} must override matvec(self, factors).")
        return checked_response(self.matvec(factors), self.dims)

    def _forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        """The ways to compute a form; `same` says that both sides are one batch."""

        def through_responses(x: Batch, y: Batch) -> Scaled:
            groups = respond_in_groups(self._respond, y)
            return Scaled.join([inner(x.take(part), group) for part, group in groups])

        yield Form(self._apply_cost(right)[0], through_responses)

    def _forms_by_apply(self, left: int, right: int) -> Iterator[Form]:
        seconds, response = self._apply_cost(right)
        yield Form(
            seconds + inner_cost(self.dims, left, response),
            lambda x, y: inner(x, self._apply(y)),
            self._least_batch,
        )
        if right != DENSE and (writing := dense_cost(self.dims, right)) < math.inf:
            yield Form(
                writing + self._apply_cost(DENSE)[0] + inner_cost(self.dims, left, DENSE),
                lambda x, y: inner(x, self._apply(y.dense())),
                self._least_batch,
            )

    def _best_form(self, left: int, right: int, same: bool = False) -> Form:
        key = ("form", left, right, same)
        if key not in self._memo:
            self._memo[key] = min(self._forms(left, right, same), key=lambda form: form.seconds)
        form: Form = self._memo[key]
        return form

    def _form(self, left: Batch, right: Batch) -> Scaled:
        form = self._best_form(left.bond, right.bond, left is right)
        if form.seconds == math.inf:
            raise self._refusal("quadratic forms" if left is right else "bilinear forms")
        return form.run(left, right)

    def _quadratic_cost(self, bond: int) -> float:
        return self._best_form(bond, bond, True).seconds

    def _gram(self, left: Batch, right: Batch) -> Scaled:
        """The matrix of `left[i]^H A right[j]`."""
        if self._gram_by_apply(left.bond, right.bond, len(left)) < math.inf:
            return gram(left, self._apply(right))
        rows, columns = np.indices((len(left), len(right))).reshape(2, -1)
        return self._form(left.take(rows), right.take(columns)).reshape(len(left), len(right))

    def _gram_cost(self, bond: int, count: int) -> float:
        """The cost of each column of a Gram matrix of `count` vectors."""
        pairs = count * self._best_form(bond, bond).seconds
        by_apply = self._gram_by_apply(bond, bond, count)
        return by_apply if by_apply < math.inf else pairs

    def _gram_by_apply(self, left: int, right: int, count: int) -> float:
        seconds, response = self._apply_cost(right)
        if self._opaque:
            return seconds
        seconds += inner_cost(self.dims, left, response) * (2 if response == DENSE else count)
        return seconds if seconds <= count * self._best_form(left, right).seconds else math.inf

    def _recur(self, v: Array, w: Array, a: Array, b: Array) -> Array:
        """Set each row of w to `a A v + b w`, and return the real parts of `v^H w`."""
        product = self._apply(DenseBatch.of(self.dims, v)).dense().values()
        w *= b[:, None]
        w += a[:, None] * (product.real if w.dtype.kind == "f" else product)
        return np.asarray(np.vecdot(v, w).real)

    # Other views of the operator. Exact traces and variances use whichever is cheapest.

    @lazy
    def _mpo_bond(self) -> float:
        """A bound on the bond of `_mpo`, or infinity if there is none."""
        return math.inf

    @lazy
    def _mpo(self) -> MPO:
        raise self._refusal("an MPO form")

    @lazy
    def _pauli_count(self) -> float:
        """A bound on the number of strings in `_paulis`, or infinity if there is no such form."""
        return math.inf

    @lazy
    def _paulis(self) -> PauliBits:
        raise self._refusal("a Pauli expansion")

    @lazy
    def _terms(self) -> Terms | None:
        return None

    @lazy
    def _purified(self) -> ReducedState | None:
        """The same operator as a reduced state of an MPS."""
        return None

    def _dense(self) -> Array:
        basis = ProductBatch.basis(self.dims, np.arange(self.size))
        step = max(1, 2**18 // self.size)
        parts = (basis.take(slice(i, i + step)) for i in range(0, self.size, step))
        if self._apply_cost(PRODUCT)[0] == math.inf:
            return np.hstack([self._gram(basis, part).value() for part in parts])
        return np.vstack([self._apply(part).dense().values() for part in parts]).T

    def _dense_cost(self) -> float:
        if self.size > 2**13:
            return math.inf
        seconds, response = self._apply_cost(PRODUCT)
        if seconds == math.inf:
            seconds, response = self.size * self._best_form(PRODUCT, PRODUCT).seconds, DENSE
        return self.size * (seconds + dense_cost(self.dims, response))

    def _trace_routes(self) -> Iterator[Route[Scaled]]:
        seconds = self._quadratic_cost(PRODUCT)
        step = int(np.clip(0.02 / seconds, 1, 1024))

        def sum_of_diagonal() -> Scaled:
            total = Scaled.of(0)
            for start in range(0, self.size, step):
                basis = ProductBatch.basis(
                    self.dims, np.arange(start, min(start + step, self.size))
                )
                total = total + self._form(basis, basis).sum()
            return total

        yield Route(as_float(self.size) * seconds, sum_of_diagonal)

    def _trace_route(self) -> Route[Scaled]:
        return cheapest(self._trace_routes()) or Route(math.inf, lambda: Scaled.of(math.nan))

    def _spectrum_routes(self) -> Iterator[Route[tuple[Array, Scaled]]]:
        """Ways to the eigenvalues of a Hermitian operator, and their unit. Zeros may be missing."""
        seconds = self._dense_cost() + as_float(self.size) ** 3 * self.dtype.itemsize * 1.2e-11
        yield Route(seconds, lambda: (np.linalg.eigvalsh(self.to_dense()), Scaled.of(1)))

    def _power_trace_routes(self, power: int) -> Iterator[Route[Scaled]]:
        """Ways to the trace of a power, besides those open to any product."""
        spectrum = (
            cheapest(self._spectrum_routes()) if self.hermitian and not self._opaque else None
        )
        if spectrum:

            def run() -> Scaled:
                values, unit = spectrum.run()
                largest = abs(values).max() or 1.0
                return (unit * largest) ** power * np.sum((values / largest) ** power)

            yield Route(spectrum.seconds, run)

    def _adjoint(self) -> Operator:
        from kron_trace._operators.views import Adjoint

        return self if self.hermitian else Adjoint(self)

    def _partial_trace(self, keep: Sites) -> Operator:
        from kron_trace._operators.views import Traced

        return Traced(self, keep)

    def _partial_transpose(self, sites: Sites) -> Operator:
        from kron_trace._operators.views import Transposed

        return Transposed(self, sites)

    def _with_dims(self, dims: Dims) -> Operator:
        raise ValueError(
            f"dims {brief(dims)} were given, but the operator has dims {brief(self.dims)}. "
            "Leave dims out: it is needed only for plain matrices and vectors."
        )

    # Bookkeeping.

    @lazy
    def _memo(self) -> dict[Any, Any]:
        return {}

    def _content(self) -> Any:
        """The arrays and numbers that define the operator, as far as they can be seen."""
        return ()

    @lazy
    def _digest(self) -> str:
        return digest(self.dims, self._content())

    @property
    def _real_trace(self) -> bool:
        # The symmetry of a black box is not known, but real entries give a real trace.
        return self.hermitian or (self._opaque and self.dtype.kind == "f")

    def _count(self, queries: int) -> None:
        with _count_lock:
            self._queries += queries

    def _answer(self, values: Scaled, single: bool) -> Any:
        self._count(len(values.exponent))
        return values.value()[0].item() if single else values.value()

    def _refusal(self, what: str) -> ValueError:
        advice = (
            "An oracle answers only for Kronecker vectors, and only with what its function "
            "returns. Give it a matvec, declare it hermitian=True if it is, or pass a structured "
            "operator or a SciPy LinearOperator."
            if self._opaque
            else "Its intermediate results would not fit in memory. Use a lower power, smaller "
            "bonds or fewer sites."
        )
        return ValueError(f"{self!r} cannot give {what}. {advice}")
