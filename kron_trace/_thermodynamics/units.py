"""An observable whose square is no float, such as a cold Gibbs MPO, runs in a unit of its own."""

import math

from kron_trace._chains.norms import frobenius
from kron_trace._operators.coarser import QUICK, derived
from kron_trace._operators.engine import Engine
from kron_trace._operators.sum import scale
from kron_trace._operators.written import written
from kron_trace._vectors.scaled import Scaled

_MOST_BITS = 480
_WIDEST_MPO = 256  # whose norm is quick to find


def in_its_unit(observable: Engine) -> tuple[Engine, int]:
    """The observable over a power of two, and that power. It is 0 for all of ordinary size."""
    least, most = _sizes(observable)
    unit = least if least > _MOST_BITS else most if most < -_MOST_BITS else 0
    return derived(scale, observable, 2 ** abs(unit), unit > 0) if unit else observable, unit


def _sizes(operator: Engine) -> tuple[int, int]:
    """Powers of two about below and above its norm, or 0 where that is not cheaply known."""
    bits = round(math.log2(operator.size))
    if operator.opaque:
        return 0, 0
    if terms := operator.terms:
        size, below, above = abs(terms.weights).sum(), 0, 0
    elif operator.mpo_bond <= _WIDEST_MPO:
        size, below, above = frobenius(operator.mpo), bits // 2, 0
    elif operator.dense_cost() <= QUICK:
        matrix, exponent, _ = written(operator)
        size, below, above = Scaled.of(abs(matrix).max(), exponent), 0, bits
    else:
        return 0, 0
    return (int(size.exponent) - below, int(size.exponent) + above) if size.mantissa else (0, 0)
