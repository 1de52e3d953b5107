"""An operator defined by a user's function."""

from collections.abc import Callable, Sequence
from typing import Any

from kron_trace._operators.black_box import Functions
from kron_trace._operators.public.operator import Operator
from kron_trace._support.types import Array


class Oracle(Operator):
    """A black box that answers for Kronecker vectors only.

    It is called from one thread in each process, unless a run's `workers` asks for more. Answers
    that refute `hermitian` or `psd` are refused.

    Args:
        matvec: Maps `[x0, x1, ...]` to `A (x0 ⊗ x1 ⊗ ...)`, as a dense vector, an MPS, or
            again a list of one array for each site.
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
        engine = Functions(dims, matvec, quadratic, real_only)
        engine.promise(hermitian=hermitian, psd=psd)
        self._hold(engine)
