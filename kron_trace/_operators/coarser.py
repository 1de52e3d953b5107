"""Coarser twins of a truncated operator, which show how much its error moves any result.

A bound in the Frobenius norm is exponentially pessimistic for a trace. So a truncated MPO comes
with twins that are worse by known factors, and every operator made from it gets the twins made
from those. What a twin changes in a result, over its factor, is what the truncation may have done.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from kron_trace._chains.truncation import Limits, Truncated
from kron_trace._operators.coerce import partner
from kron_trace._operators.engine import Coarser, Engine, engine_behind
from kron_trace._operators.matrix_function import MatrixFunction
from kron_trace._operators.mpo import Chain
from kron_trace._operators.product import multiply, raised
from kron_trace._operators.subsystems import adjoint, partial_trace, partial_transpose
from kron_trace._operators.sum import add, scale
from kron_trace._support import costs
from kron_trace._support.accuracy import listening
from kron_trace._vectors.batches import DENSE, DenseBatch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.inner import inner
from kron_trace._vectors.scaled import Scaled

_E = TypeVar("_E", bound=Engine)

_FACTORS = (8.0, 64.0)  # two, since one can agree with the original by chance
_COARSEST = 0.3  # the relative error beyond which a twin no longer resembles its original
_ROUNDING = 1e-12
TWIN_SAFETY = 3.0  # on a twin's change, since its cuts fall elsewhere than the original's did
WORST_TRUNCATION = 0.1  # beyond it, a twin cannot be much coarser than its original
FINER_MPO = "Build the Gibbs MPO with a larger max_bond or a smaller cutoff."
QUICK = 10 * costs.NEGLIGIBLE  # an exact trace that only sizes an error may take this long
_SEARCHES = 4  # for a cutoff that drops about as much as is wanted


def coarser_of(operand: Any) -> Coarser | None:
    """None for anything that does not rest on a truncated MPO."""
    engine = engine_behind(operand)
    return engine.coarser if engine else None


def mark_truncated(operator: Engine, error: float) -> None:
    """Give a PSD MPO with this relative error in the Frobenius norm its twins."""
    if error <= _ROUNDING:
        return
    engines, factors = [], []
    for factor, sign in zip(_FACTORS, (1, -1)):
        wanted = min(factor * error, _COARSEST)
        # A last cut is orthogonal to the MPO. Earlier ones are not, so they also change its size.
        size = Scaled.of(1 + sign * wanted / 2)
        coarser = _cut_by(operator.mpo, wanted)
        engines.append(Chain(Cores.of(coarser.arrays, Scaled.of(size, coarser.exponent))))
        engines[-1].promise(psd=True)
        factors.append(wanted / error)
    operator.coarser = Coarser(error, tuple(engines), tuple(factors))


def _cut_by(cores: Cores, wanted: float) -> Cores:
    cutoff = wanted / math.sqrt(len(cores.arrays))
    for _ in range(_SEARCHES):
        cut = Truncated.of(cores, Limits(cutoff, cores.bond))
        if cut.error > wanted / 2 or cut.bond == 1:
            break
        cutoff *= 2
    return cut.cores()


def derived(operation: Callable[..., _E], *arguments: Any) -> _E:
    """`operation(*arguments)`, with the twins that it inherits from any of them."""
    result = operation(*arguments)
    held = [coarser_of(argument) for argument in arguments]
    inexact = [coarser for coarser in held if coarser]
    if not inexact or result.coarser or (operation is raised and arguments[1] == 0):
        return result
    # A truncated MPO is Hermitian only up to its error, so a test would refuse it or its twins.
    if operation in (partial_trace, partial_transpose):
        result.promise(hermitian=vars(arguments[0]).get("hermitian", False))
    if operation is MatrixFunction:
        for twin in inexact[0].twins:
            twin.promise(hermitian=True)
    twins = tuple(
        operation(*(c.twins[i] if c else a for a, c in zip(arguments, held)))
        for i in range(len(_FACTORS))
    )
    if result not in twins:  # else the truncated part has dropped out
        factors = tuple(map(min, zip(*(coarser.factors for coarser in inexact))))
        if operation is MatrixFunction:  # it may be as steep at small eigenvalues as a root is
            factors = tuple(map(math.sqrt, factors))
        error = max(coarser.error for coarser in inexact)
        result.coarser = Coarser(error, twins, factors, _bare(operation, arguments))
    return result


def _bare_of(argument: Any) -> Engine | None:
    coarser = coarser_of(argument)
    return (coarser.bare or engine_behind(argument)) if coarser else None


def _bare(operation: Callable[..., Engine], arguments: tuple[Any, ...]) -> Engine | None:
    """See `Coarser.bare`. The first argument is an engine, and the second any operand."""
    first, second = (_bare_of(argument) for argument in (*arguments, None)[:2])
    if operation is MatrixFunction:
        return None
    if operation is add:
        return add(first, second, 1) if first and second else first or second
    if operation is multiply and first and second:
        return multiply(first, second, *arguments[2:])
    if operation is multiply:
        exact = partner(arguments[0], arguments[1]) if first else arguments[0]
        return _times(first or second, _mean_singular_value(exact))
    if operation is scale and (arguments[1] != abs(arguments[1]) or first is not arguments[0]):
        assert first is not None
        return scale(first, abs(arguments[1]), *arguments[2:])
    return None if first is arguments[0] else operation(first, *arguments[1:])


def _times(operator: Engine | None, number: Scaled) -> Engine:
    assert operator is not None
    exponent = int(number.exponent) if number.mantissa else 0
    return scale(scale(operator, float(number.mantissa)), 2 ** abs(exponent), exponent < 0)


def _mean_singular_value(operator: Engine) -> Scaled:
    """Hölder's lower bound on it, from the mean squares and fourth powers; 0 if those are dear."""
    squares = fourths = Scaled.of(0.0)
    if operator.opaque:
        return squares
    if operator.apply_cost(DENSE)[0] < costs.NEGLIGIBLE:
        probe = np.random.default_rng(0).standard_normal((1, operator.size))
        with listening():
            once = operator.apply(DenseBatch.of(operator.dims, probe))
            twice = adjoint(operator).apply(once)
        squares, fourths = (inner(y, y)[0] for y in (once, twice))
    else:
        square = multiply(adjoint(operator), operator)
        routes = square.trace_route(), raised(square, 2).trace_route()
        if routes[1].seconds < QUICK:
            squares, fourths = (route.run() for route in routes)
    if not fourths.mantissa:
        return Scaled.of(0.0)
    return (squares**3 / fourths).sqrt() / operator.size
