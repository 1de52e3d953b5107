"""What estimators ask of an operator.

A user's `Operator` is a thin face on an `Engine`, which users never see. Every cost is in predicted
seconds for each vector, and is infinite where there is no way. A batch's form is named by its
`bond`: `DENSE`, `PRODUCT` or the bond of an MPS.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kron_trace._chains.gauges import regauged
from kron_trace._chains.region import Region
from kron_trace._networks.operators import Networks
from kron_trace._paulis.bits import PauliBits
from kron_trace._paulis.tracked import TrackedPaulis
from kron_trace._support.digest import digest
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import require_memory
from kron_trace._support.routes import Route, cheapest
from kron_trace._support.types import Array, Dims, Sites
from kron_trace._terms.terms import Terms
from kron_trace._vectors.batches import Batch, ProductBatch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled
from kron_trace._vectors.sparse import Sparse
from kron_trace._vectors.spectrum import Spectrum


class RoughForm(NamedTuple):
    """A form in single precision. Whoever calls it must allow for its rounding.

    `rounding` takes trial probes and their distribution's metric on each site. It gives the root
    mean square of the error, or None where single precision is of no use.
    """

    run: Callable[[Batch, Batch], Scaled]
    rounding: Callable[[ProductBatch, Sequence[Array]], Scaled | None]


class Form(NamedTuple):
    """One way to compute `left[j]^H A right[j]`, with its cost for each j."""

    seconds: float
    run: Callable[[Batch, Batch], Scaled]
    least_batch: int = 1
    rough: RoughForm | None = None  # where that is quicker


class Coarser(NamedTuple):
    """What an operator that rests on truncated MPOs knows of its own error.

    Attributes:
        error: The worst relative error, in the Frobenius norm, among those MPOs.
        twins: The same operator made from coarser MPOs.
        factors: How many times coarser each of them is.
        bare: The operator without its exact terms and its signs, and with a number of the same size
            for each exact factor. Its trace is the scale of the error where the operator's own
            cancels, as a distant correlation does. None stands for the operator itself.
    """

    error: float
    twins: tuple[Engine, ...]
    factors: tuple[float, ...]
    bare: Engine | None = None


class Engine(ABC):
    """The protocol. `Queried` answers most of it from queries, and `Structured` from views.

    Attributes:
        dims: The dimension of each site.
        dtype: `float64` if every entry is real, else `complex128`.
        opaque: Whether queries call a user's code, whose cost and thread safety are unknown.
        real_only: Whether a complex query costs 2^k real ones.
        labels: Another library's names for the sites.
        fermionic: Whether the sites are fermions, written as the spins of Jordan and Wigner.
        declared_single: Whether a user's map's type, or a file's digits, are of single precision.
        least_batch: The vectors that a product needs at once to be quick.
        queries: How many it has answered.
        known_adjoint: The adjoint, once `subsystems.adjoint` has made it.
        coarser: None unless the operator rests on a truncated MPO. The module `coarser` sets it.
    """

    dims: Dims
    dtype: np.dtype[Any]
    opaque: bool = True
    real_only: bool = False
    labels: Sequence[Any] = ()
    fermionic: bool = False
    declared_single: bool = False
    least_batch: int = 1
    queries: int = 0
    known_adjoint: Engine | None = None
    coarser: Coarser | None = None

    @lazy
    def size(self) -> int:
        """The number of rows."""
        return math.prod(self.dims)

    @lazy
    def parts(self) -> list[Engine]:
        """The operators that it is a sum, a product or a view of."""
        return []

    @lazy
    def hermitian(self) -> bool:
        """Whether it is known to be Hermitian."""
        return False

    @lazy
    def psd(self) -> bool:
        """Whether it is known to be positive semidefinite."""
        return False

    @property
    def real_trace(self) -> bool:
        """Whether the trace is a float. A real black box counts, since its symmetry is unknown."""
        return self.hermitian or (self.opaque and self.dtype.kind == "f")

    # Queries on batches.

    @abstractmethod
    def apply(self, batch: Batch) -> Batch:
        """`A batch[j]` for each j."""

    @abstractmethod
    def apply_cost(self, bond: int) -> tuple[float, int]:
        """The cost of `apply` on vectors of this form, and the form of the responses."""

    @abstractmethod
    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        """The ways to compute `form`; `same` says that both sides are one batch."""

    @abstractmethod
    def best_form(self, left: int, right: int, same: bool = False) -> Form:
        """The cheapest of `forms`."""

    @abstractmethod
    def form(self, left: Batch, right: Batch) -> Scaled:
        """`left[j]^H A right[j]` for each j."""

    @abstractmethod
    def form_with_noise(self, batch: ProductBatch) -> tuple[Scaled, Scaled]:
        """Quadratic forms, and how far each moves when it is computed with other rounding."""

    def quadratic_cost(self, bond: int) -> float:
        """The cost of `form` with one batch on both sides."""
        return self.best_form(bond, bond, True).seconds

    @abstractmethod
    def gram(self, left: Batch, right: Batch) -> Scaled:
        """The matrix of `left[i]^H A right[j]`."""

    @abstractmethod
    def gram_cost(self, bond: int, count: int) -> float:
        """The cost of each column of a Gram matrix of `count` vectors."""

    @abstractmethod
    def recur(self, v: Array, w: Array, a: Array, b: Array) -> Array:
        """Set each row of w to `a A v + b w`, and return the real parts of `v^H w`."""

    # Views, as plain data. Higher layers ask for one, and never test a class.

    @lazy
    def mpo_bond(self) -> float:
        """A bound on the bond of `mpo`, or infinity if there is none."""
        return math.inf

    @lazy
    def mpo(self) -> Cores:
        """The cores `(left, row, column, right)` of an exact MPO."""
        raise self.refusal("an MPO form")

    @lazy
    def steady_mpo(self) -> Cores:
        """`mpo` with its own subtractions carried out, for use in products and squares."""
        return self.mpo

    @lazy
    def built_noise(self) -> float:
        """The relative error that subtractions leave in `steady_mpo`, and so in some queries."""
        return 0.0

    def twin_mpo(self, rng: np.random.Generator) -> Cores:
        """`steady_mpo`, built anew in a random gauge, so that it has other rounding errors."""
        return regauged(self.steady_mpo, rng)

    @lazy
    def pauli_count(self) -> float:
        """A bound on the number of strings in `paulis`, or infinity if there is no such form."""
        return math.inf

    @lazy
    def pauli_work(self) -> float:
        """The strings that are handled on the way there, before equal ones merge."""
        return self.pauli_count

    @lazy
    def paulis(self) -> PauliBits:
        """The expansion in Pauli strings."""
        raise self.refusal("a Pauli expansion")

    @lazy
    def tracked_paulis(self) -> TrackedPaulis:
        """`paulis` with the rounding of each coefficient."""
        return TrackedPaulis.exact(self.paulis)

    @lazy
    def terms(self) -> Terms | None:
        """The terms, if it is a sum of Kronecker products."""
        return None

    @lazy
    def sparse(self) -> Sparse | None:
        """The matrix in compressed rows, if it is made of sparse matrices and stays sparse."""
        return None

    def twin_sparse(self, rng: np.random.Generator) -> Sparse:
        """`sparse` with other rounding errors, if it has any."""
        return self.sparse

    @lazy
    def purified(self) -> Region | None:
        """The same operator as the reduced state of an MPS, if it is one."""
        return None

    @lazy
    def networks(self) -> Networks | None:
        """Its tensors, if it was given as a network. `networks_of` also serves composites."""
        return None

    @abstractmethod
    def dense(self) -> Array:
        """The matrix, with no check of its size."""

    @abstractmethod
    def dense_cost(self) -> float:
        """The cost of `dense`, for the whole matrix."""

    def twin_dense(self, rng: np.random.Generator) -> Array:
        """`dense` with other rounding errors, if it has any."""
        return self.dense()

    def to_dense(self) -> Array:
        """The matrix, of type `dtype`, after a check that it fits in memory."""
        require_memory(
            3 * self.dtype.itemsize * self.size**2,
            f"The dense matrix on {len(self.dims)} sites",
            "Pass the operator itself to the estimators, or trace out sites first.",
        )
        matrix = self.dense()
        return np.ascontiguousarray(matrix.real if self.dtype.kind == "f" else matrix, self.dtype)

    # Routes to exact results.

    @abstractmethod
    def trace_routes(self) -> Iterator[Route[Scaled]]:
        """The ways to the trace. Each gives a `Rounded`, or a number right to its last digits."""

    def spare_trace_routes(self) -> Iterator[Route[Scaled]]:
        """Ways that may cancel less, for when the cheapest has lost digits."""
        return iter(())

    def trace_route(self) -> Route[Scaled]:
        """The cheapest way to the trace; its cost is infinite if there is none."""
        return cheapest(self.trace_routes()) or Route(math.inf, lambda: Scaled.of(math.nan))

    @abstractmethod
    def spectra(self) -> Iterator[Route[Spectrum]]:
        """Ways to the eigenvalues of a Hermitian operator."""

    @abstractmethod
    def power_trace_routes(self, power: int) -> Iterator[Route[Scaled]]:
        """Ways to the trace of a power, besides those open to any product."""

    # Operators derived from it. None leaves the work to the module `subsystems`.

    def own_adjoint(self) -> Engine | None:
        """The adjoint, if the structure gives it."""
        return None

    def own_partial_trace(self, keep: Sites) -> Engine | None:
        """The partial trace onto some sites, if the structure gives it."""
        return None

    def own_partial_transpose(self, sites: Sites) -> Engine | None:
        """The transpose of some sites, if the structure gives it."""
        return None

    @abstractmethod
    def with_dims(self, dims: Dims) -> Engine:
        """The same operator split into other sites, or an error if its sites are fixed."""

    # Bookkeeping.

    @lazy
    def memo(self) -> dict[Any, Any]:
        """Plans and tables that are kept with it. They do not travel to workers."""
        return {}

    @lazy
    def digest(self) -> str:
        """A hash of `content`, which stored files are matched by."""
        return digest(self.dims, self.content())

    @abstractmethod
    def promise(self, *, hermitian: bool = False, psd: bool = False) -> None:
        """Take these properties as known."""

    @abstractmethod
    def count(self, queries: int) -> None:
        """Add to `queries`. Whoever asks counts, since the answers may come from a worker."""

    @abstractmethod
    def content(self) -> Any:
        """The arrays and numbers that define the operator, as far as they can be seen."""

    @abstractmethod
    def refusal(self, what: str) -> ValueError:
        """The error for something that it cannot give, with the cause and a remedy."""


def engine_behind(obj: Any) -> Engine | None:
    """The door from a user's `Operator` to its engine. Anything else gives None."""
    engine = obj if isinstance(obj, Engine) else getattr(obj, "_engine", None)
    return engine if isinstance(engine, Engine) else None
