"""Engines that call a user's code, one Kronecker vector at a time."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from kron_trace._operators.border import (
    checked_response,
    factor_lists,
    from_real_queries,
    respond_in_groups,
)
from kron_trace._operators.engine import Engine, Form, engine_behind
from kron_trace._operators.generic import Queried
from kron_trace._operators.promises import check_forms, check_products, is_complex
from kron_trace._support.checks import checked_array, checked_dims
from kron_trace._support.costs import OPAQUE_QUERY
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array, Dims
from kron_trace._support.user_code import called
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch, concatenate, fixed_vectors
from kron_trace._vectors.inner import inner
from kron_trace._vectors.scaled import Scaled


class BlackBox(Queried):
    """Known only through its response to each Kronecker vector."""

    @abstractmethod
    def _respond(self, factors: list[Array]) -> Batch: ...

    def _unchecked(self, batch: Batch) -> Batch:
        return concatenate([group for _, group in respond_in_groups(self._respond, batch)])

    def _responses(self, batch: Batch) -> Iterator[tuple[slice, Batch]]:
        """In groups, each checked against what was declared."""
        if self.dtype.kind == "f" and not self.hermitian and is_complex(batch):
            self._check_real()
        for part, group in respond_in_groups(self._respond, batch):
            check_products(self, batch.take(part), group, self._unchecked)
            yield part, group

    def _check_real(self) -> None:
        """Complex queries cannot show that the trace is real, so one real query is made, once."""
        if "real" not in self.memo:
            self.apply(fixed_vectors(self.dims, 1, real=True))
            self.memo["real"] = True

    def apply(self, batch: Batch) -> Batch:
        return concatenate([group for _, group in self._responses(batch)])

    def apply_cost(self, bond: int) -> tuple[float, int]:
        takes = bond == PRODUCT or len(self.dims) == 1
        return OPAQUE_QUERY if takes else math.inf, DENSE if self.size <= 2**14 else 4

    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:

        def through_responses(x: Batch, y: Batch) -> Scaled:
            return Scaled.join([inner(x.take(part), group) for part, group in self._responses(y)])

        yield Form(self.apply_cost(right)[0], through_responses)


class Subclassed(BlackBox):
    """A user's subclass of `Operator`, whose attributes stay its own."""

    def __init__(self, owner: Any) -> None:
        self.owner, self.name = owner, type(owner).__name__

    @lazy
    def dims(self) -> Dims:  # type: ignore[override]
        return checked_dims(self.owner.dims)

    @lazy
    def dtype(self) -> np.dtype[Any]:  # type: ignore[override]
        return np.dtype(complex if np.dtype(self.owner.dtype).kind == "c" else float)

    def _overrides(self, name: str) -> bool:
        return sum(name in vars(cls) for cls in type(self.owner).__mro__) > 1

    @lazy
    def hermitian(self) -> bool:
        return self._overrides("hermitian") and bool(self.owner.hermitian)

    @lazy
    def psd(self) -> bool:
        return self._overrides("psd") and bool(self.owner.psd)

    def own_adjoint(self) -> Engine | None:
        return engine_behind(self.owner.H) if self._overrides("H") else None

    def _respond(self, factors: list[Array]) -> Batch:
        return checked_response(called(self.owner.matvec, factors), self.dims)


class Functions(BlackBox):
    """The one or two functions of an `Oracle`."""

    name = "Oracle"

    def __init__(
        self,
        dims: Sequence[int],
        matvec: Callable[[list[Array]], Any] | None,
        quadratic: Callable[[list[Array]], complex] | None,
        real_only: bool,
    ) -> None:
        super().__init__(dims)
        self._matvec, self._quadratic, self.real_only = matvec, quadratic, real_only

    def _respond(self, factors: list[Array]) -> Batch:
        if self.real_only and np.iscomplexobj(factors[0]):
            return from_real_queries(self._respond, factors)
        if self._matvec is None:
            raise self.refusal("matrix-vector products")
        return checked_response(called(self._matvec, factors), self.dims)

    def apply_cost(self, bond: int) -> tuple[float, int]:
        seconds, response = super().apply_cost(bond)
        return math.inf if self._matvec is None else seconds, response

    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        if self._quadratic is not None and same and (right == PRODUCT or len(self.dims) == 1):
            yield Form(OPAQUE_QUERY, self._ask_quadratic)
        yield from super().forms(left, right, same)

    def _ask_quadratic(self, batch: Batch, _: Batch) -> Scaled:
        """The user's `quadratic` on each vector."""
        if self.real_only and np.iscomplexobj(batch.product().stacked):
            return next(super().forms(PRODUCT, PRODUCT, True)).run(batch, batch)
        forms = self._unchecked_forms(batch)
        check_forms(self, batch, forms, self._unchecked_forms)
        return forms

    def _unchecked_forms(self, batch: Batch) -> Scaled:
        assert self._quadratic is not None
        values = np.empty(len(batch), complex)
        for j, factors in enumerate(factor_lists(batch)):
            value = checked_array(called(self._quadratic, factors), "The value of quadratic")
            if value.size != 1:
                raise ValueError(
                    f"quadratic returned shape {value.shape}. Return the one number x^H A x, or "
                    "pass the function as matvec if it gives a vector."
                )
            values[j] = value.item()
        return Scaled.of(values, 2 * batch.exponent)
