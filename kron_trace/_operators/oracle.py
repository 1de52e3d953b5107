"""An operator defined by a user's function."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from kron_trace._operators.border import checked_response, factor_lists, from_real_queries
from kron_trace._operators.operator import OPAQUE_QUERY, Form, Operator
from kron_trace._support.checks import checked_array
from kron_trace._support.types import Array
from kron_trace._vectors.batches import PRODUCT, Batch
from kron_trace._vectors.scaled import Scaled


class Oracle(Operator):
    """A black box that answers for Kronecker vectors only.

    It is called from one thread unless a run is given `workers`.

    Args:
        matvec: Maps `[x0, x1, ...]` to `A (x0 ⊗ x1 ⊗ ...)`, as a dense vector or an MPS.
        dims: The dimension of each site.
        hermitian: A promise that A is Hermitian, so that its trace is a float.
        psd: A promise that A is positive semidefinite, which gives proven error bounds.
        quadratic: Maps `[x0, x1, ...]` to `x^H A x`. That is enough for Hutchinson's estimator.
        real_only: The function takes real vectors only. Real probes become the default, and a
            complex query is assembled from 2^k real ones, all counted.
    """

    def __init__(
        self,
        matvec: Callable[[list[Array]], Any] | None = None,
        dims: Sequence[int] | None = None,
        hermitian: bool = False,
        psd: bool = False,
        *,
        quadratic: Callable[[list[Array]], complex] | None = None,
        real_only: bool = False,
    ) -> None:
        given = [function for function in (matvec, quadratic) if function is not None]
        if not given or not all(map(callable, given)) or dims is None:
            raise TypeError(
                "An Oracle needs a function and dims. Call Oracle(matvec, dims) or "
                "Oracle(quadratic=f, dims=dims)."
            )
        super().__init__(dims, hermitian=hermitian, psd=psd)
        self._matvec, self._quadratic, self._real_only = matvec, quadratic, real_only

    def _respond(self, factors: list[Array]) -> Batch:
        if self._real_only and np.iscomplexobj(factors[0]):
            return from_real_queries(self._respond, factors)
        if self._matvec is None:
            raise self._refusal("matrix-vector products")
        return checked_response(self._matvec(factors), self.dims)

    def _apply_cost(self, bond: int) -> tuple[float, int]:
        seconds, response = super()._apply_cost(bond)
        return math.inf if self._matvec is None else seconds, response

    def _forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        if self._quadratic is not None and same and (right == PRODUCT or len(self.dims) == 1):
            yield Form(OPAQUE_QUERY, self._ask_quadratic)
        yield from super()._forms(left, right, same)

    def _ask_quadratic(self, batch: Batch, _: Batch) -> Scaled:
        assert self._quadratic is not None
        if self._real_only and np.iscomplexobj(batch.product().stacked):
            return next(super()._forms(PRODUCT, PRODUCT, True)).run(batch, batch)
        values = np.empty(len(batch), complex)
        for j, factors in enumerate(factor_lists(batch)):
            value = checked_array(self._quadratic(factors), "The value of quadratic")
            if value.size != 1:
                raise ValueError(
                    f"quadratic returned shape {value.shape}. Return the one number x^H A x, or "
                    "pass the function as matvec if it gives a vector."
                )
            values[j] = value.item()
        return Scaled.of(values, 2 * batch.exponent)
