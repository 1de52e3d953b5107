"""The exact variance of one sample, by the cheapest view that the operator offers."""

import math
from collections.abc import Iterator

from kron_trace._chains.doubled import step_cost
from kron_trace._operators.engine import Engine
from kron_trace._operators.product_traces import with_expansion
from kron_trace._operators.written import written
from kron_trace._probes.probes import FourthMoment, Probes
from kron_trace._support import costs
from kron_trace._support.costs import CALL, FLOP, LONGEST, PASS, as_float, if_fits
from kron_trace._support.memory import TooLargeError
from kron_trace._support.routes import Route, cheapest, outlook
from kron_trace._variance import chains, sums
from kron_trace._vectors.scaled import Scaled


def _pauli_routes(operator: Engine, moment: FourthMoment, states: int) -> Iterator[Route[Scaled]]:
    if moment.bases is None and (strings := operator.pauli_count) < math.inf:
        sites = len(operator.dims)
        seconds = strings * (sites * states**2 * 5 * PASS + costs.PAULI_PAIR) + sites * 4 * CALL
        yield Route(
            with_expansion(seconds, operator), lambda: sums.of_paulis(operator.paulis, moment)
        )


def _routes(operator: Engine, moment: FourthMoment) -> Iterator[Route[Scaled]]:
    """Ways to the variance without the identity's part, one for each view of the operator."""
    dims, states = operator.dims, max(weights.shape[2] for weights in moment.weights)
    # A sum of terms is its own Pauli expansion. Anything else should try its MPO first.
    if operator.terms:
        yield from _pauli_routes(operator, moment, states)
    if (bond := operator.mpo_bond) < math.inf:
        work = sum(d * d for d in dims) * states * bond**2 * (16 * bond * FLOP + 6 * PASS)
        yield Route(
            work + len(dims) * 20 * CALL, lambda: chains.of_mpo(operator.steady_mpo, moment)
        )
    if not operator.terms:
        yield from _pauli_routes(operator, moment, states)
    if state := operator.purified:
        widest = max(shape[2] for shape in state.shapes)
        steps = sum(max(s[0], s[2]) ** 2 * step_cost(s, True) for s in state.shapes[1:-1])
        seconds = if_fits(
            states * max(dims) ** 2 * widest**4, 3 * states * steps + len(dims) * 40 * CALL
        )
        yield Route(seconds, lambda: chains.of_state(state, moment))
    if terms := operator.terms:
        pairs = len(terms) ** 2 * states**2
        seconds = if_fits(4 * pairs, len(dims) * (pairs * 25 * PASS + 40 * CALL))
        yield Route(seconds, lambda: sums.of_terms(terms, moment))
    if operator.size <= costs.LARGEST_MATRIX:
        seconds = operator.dense_cost() + as_float(operator.size**2) * (len(dims) + 4) * 6 * PASS
        yield Route(seconds, lambda: _of_matrix(operator, moment))


def _of_matrix(operator: Engine, moment: FourthMoment) -> Scaled:
    matrix, exponent, _ = written(operator)
    return Scaled.of(sums.of_matrix(matrix, operator.dims, moment), 2 * exponent)


def variance_route(operator: Engine, probes: Probes) -> Route[Scaled] | None:
    """None for a black box, and for structure too large in every view."""
    if operator.opaque:
        return None
    key = ("variance", probes.name)
    if key not in operator.memo:
        operator.memo[key] = _best_route(operator, probes)
    route: Route[Scaled] | None = operator.memo[key]
    return route


def _best_route(operator: Engine, probes: Probes) -> Route[Scaled] | None:
    """The cheapest way to the whole variance. It remembers its result."""
    moment = probes.fourth_moment(operator.dims)
    route = cheapest(_routes(operator, moment))
    if route is None:
        return None
    trace = (
        operator.trace_route() if moment.norm_variance.mantissa else Route(0, lambda: Scaled.of(0))
    )
    found: list[Scaled] = []

    def run() -> Scaled:
        if not found:
            found.append(route.run() + abs(trace.run()) ** 2 * moment.norm_variance)
        return found[0]

    return Route(route.seconds + trace.seconds, run)


def exact_variance(operator: Engine, probes: Probes) -> Scaled:
    """`E|x^H A x|² - |tr A|²`, or an error that says why it is out of reach."""
    if operator.opaque:
        raise ValueError(
            f"{operator!r} is a black box, and the exact variance needs its structure. Pass "
            "A.to_dense() with dims if it is small; kt.plan gives a bound if it is declared PSD."
        )
    route = variance_route(operator, probes)
    if route is None or route.seconds > LONGEST:
        cost = outlook(route.seconds if route else math.inf)
        raise TooLargeError(
            f"The exact variance of {operator!r} would {cost}: it contracts two copies of the "
            "operator. Use smaller bonds or fewer terms, or let kt.trace judge from the samples."
        )
    return route.run()
