"""The adjoint, partial trace and partial transpose of any engine, in the best form that it has."""

import math

from kron_trace._chains import algebra
from kron_trace._operators.engine import Engine
from kron_trace._operators.matrix import Matrix
from kron_trace._operators.mpo import Chain
from kron_trace._operators.structured import Structured
from kron_trace._operators.sum_of_products import PauliTerms
from kron_trace._operators.views import Adjoint, Traced, Transposed
from kron_trace._operators.written import written
from kron_trace._paulis.expansion import spelled_out, spelling_fits
from kron_trace._support import costs
from kron_trace._support.types import Sites


def adjoint(operator: Engine) -> Engine:
    """Each of the two remembers the other, by which a product knows that it is Hermitian."""
    if operator.known_adjoint is None:
        result = operator.own_adjoint() or (operator if operator.hermitian else Adjoint(operator))
        result.known_adjoint = operator
        operator.known_adjoint = result
    return operator.known_adjoint


def partial_trace(operator: Engine, keep: Sites) -> Engine:
    if own := operator.own_partial_trace(keep):
        return own
    explicit = _explicit(operator)
    return partial_trace(explicit, keep) if explicit else Traced(operator, keep)


def partial_transpose(operator: Engine, sites: Sites) -> Engine:
    if own := operator.own_partial_transpose(sites):
        return own
    explicit = _explicit(operator)
    return partial_transpose(explicit, sites) if explicit else Transposed(operator, sites)


def _explicit(operator: Engine) -> Engine | None:
    """The operator in a form that partial traces and transposes keep."""
    if operator.mpo_bond < math.inf:
        return Chain(operator.mpo)
    if spelling_fits(operator.pauli_count, len(operator.dims)):
        return PauliTerms(spelled_out(operator.paulis))
    visible = isinstance(operator, Structured) and not operator.opaque
    if visible and operator.dense_cost() < costs.TOLERABLE:
        matrix, exponent, _ = written(operator)
        if not exponent:
            return Matrix(matrix, operator.dims)
        cores = algebra.from_matrix(matrix, operator.dims)
        return Chain(algebra.with_scale(cores.arrays, cores.exponent + exponent))
    return None
