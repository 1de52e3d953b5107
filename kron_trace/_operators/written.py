"""An operator's matrix at any scale. A cold Gibbs MPO's entries are beyond the range of a float."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.gauges import regauged
from kron_trace._chains.norms import frobenius
from kron_trace._operators.engine import Engine
from kron_trace._support.types import Array
from kron_trace._vectors.batches import ProductBatch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.rounded import gauge
from kron_trace._vectors.scaled import Scaled, shifted

_IN_RANGE = 1e100  # an entry whose square is still a float, with room to spare
_UNDERFLOW = -1000  # the power of two below which entries may have been lost
_ENTRIES_AT_ONCE = 2**18


class Written(NamedTuple):
    """The operator is `matrix * 2**exponent`. `twin` gives `matrix` with other rounding errors."""

    matrix: Array
    exponent: int
    twin: Callable[[np.random.Generator], Array]

    def plain(self) -> Array:
        """For an operator that is within range, though its parts may not be."""
        return shifted(self.matrix, self.exponent) if self.exponent else self.matrix


def written(operator: Engine) -> Written:
    """The exponent is 0 wherever the plain matrix will do."""
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = operator.to_dense()
        largest = abs(matrix).max()
    plain = Written(matrix, 0, operator.twin_dense)
    if operator.opaque or 1 / _IN_RANGE < largest < _IN_RANGE:
        return plain
    scaled = _of_mpo(operator.mpo) if operator.mpo_bond < np.inf else _by_queries(operator)
    cancelled = not largest and (scaled.exponent > _UNDERFLOW or not scaled.matrix.any())
    return plain if cancelled else scaled


def _of_mpo(mpo: Cores) -> Written:
    size = frobenius(mpo)
    exponent = int(size.exponent) if size.mantissa else 0
    unit = algebra.with_scale(mpo.arrays, mpo.exponent - exponent)
    return Written(
        algebra.to_matrix(unit), exponent, lambda rng: algebra.to_matrix(regauged(unit, rng))
    )


def _by_queries(operator: Engine) -> Written:
    """Queries carry their scale apart."""
    size, step = operator.size, max(1, _ENTRIES_AT_ONCE // operator.size)
    basis = ProductBatch.basis(operator.dims, np.arange(size))

    def columns(factor: float) -> Scaled:
        right = replace(basis, stacked=basis.stacked * factor)
        parts = (operator.gram(basis, right.take(slice(i, i + step))) for i in range(0, size, step))
        found = Scaled.join([Scaled(part.mantissa.T, part.exponent.T) for part in parts])
        found = found.real if operator.dtype.kind == "f" else found
        return found / Scaled.of(factor) ** len(operator.dims)

    rows, exponent = columns(1.0).aligned()
    return Written(
        np.ascontiguousarray(rows.T),
        exponent,
        lambda rng: columns(float(gauge(rng))).at(exponent).T,
    )
