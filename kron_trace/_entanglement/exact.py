"""Exact moments and entropies: by contraction for whole orders, and else from the spectrum."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

from kron_trace._chains.schmidt import independent_parts, schmidt_route
from kron_trace._entanglement.entropies import Entropy, entropy_of
from kron_trace._estimators.exact import CANCELLED, exact_estimate, most_accurate
from kron_trace._operators.engine import Engine
from kron_trace._operators.product import raised
from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._support.routes import Route, cheapest, out_of_reach, worth_a_second_try
from kron_trace._vectors.rounded import Rounded, rounded
from kron_trace._vectors.scaled import Scaled

_NEGATIVE = 1e-6  # an eigenvalue below minus this is a transposed state's own
_MOST_NEGATIVE, _LARGEST_DEFICIT = 0.05, 0.2  # beyond either, no truncation explains the state
_POOR = 1e-6  # an entropy that is no better than this is worth much more time


class Found(NamedTuple):
    """An exact result, with the reason for its interval's width."""

    digits: Digits
    why: str = CANCELLED
    notes: tuple[str, ...] = ()
    source: str = "exact"

    def estimate(self, options: Options, notes: tuple[str, ...]) -> Estimate:
        estimate = exact_estimate(self.digits, options, (*notes, *self.notes), self.why)
        return replace(estimate, error_source=self.source)


def can_sample(order: float) -> bool:
    return 2 <= order <= 1000 and order == int(order)


def exact_route(
    rho: Engine, norm: Scaled, order: float, base: float | None, transposed: bool = False
) -> Route[Found]:
    """`tr ρ^order`, or with `base` the entropy."""
    if not can_sample(order):
        spectral = _entropy_route(rho, order)
        return Route(
            spectral.seconds,
            lambda: _from_entropy(of_a_state(spectral.run(), order, transposed), order, base),
        )
    power = raised(rho, int(order))
    route = power.trace_route()

    def run() -> Found:
        moment = most_accurate(route, power).over(rounded(norm), int(order)).real
        found = Found(Digits.of_rounded(moment) if base is None else _mapped(moment, order, base))
        # A moment near 1 has no digits left for the entropy, but small eigenvalues do.
        if found.digits.stderr.mantissa and not (rho.opaque or transposed):
            spare = _entropy_route(rho, order)
            if worth_a_second_try(spare, route) and not (entropy := spare.run()).least:
                other = _from_entropy(entropy, order, base)
                return min(found, other, key=lambda result: result.digits.log_half_width)
        return found

    return Route(route.seconds, run)


def _entropy_route(rho: Engine, order: float) -> Route[Entropy]:
    """By eigenvalues or singular values, whichever is cheaper, and then by the other if need be."""
    spectrum = cheapest(rho.spectra()) or out_of_reach()
    first = Route(spectrum.seconds, lambda: entropy_of(spectrum.run(), order))
    finer = _by_schmidt(rho, order) if first.seconds > costs.NEGLIGIBLE else out_of_reach()
    if finer.seconds <= 2 * first.seconds:
        return finer

    def run() -> Entropy:
        entropy = first.run()
        if entropy.slight:
            return entropy
        finer = _by_schmidt(rho, order)
        poor = entropy.width > _POOR * entropy.value
        if worth_a_second_try(finer, first, costs.RESCUE if poor else 1):
            return min(finer.run(), entropy, key=lambda result: result.width)
        return entropy

    return Route(first.seconds, run)


def _by_schmidt(rho: Engine, order: float) -> Route[Entropy]:
    """Entropies of independent parts add up, so products of small weights are never formed."""
    if (region := rho.purified) is None or not region.psd:
        return out_of_reach()
    routes = [schmidt_route(part) for part in independent_parts(region)]

    def run() -> Entropy:
        parts = (entropy_of(route.run(), order) for route in routes)
        return functools.reduce(Entropy.beside, parts, Entropy())

    return Route(sum(route.seconds for route in routes), run)


def of_a_state(entropy: Entropy, order: float, transposed: bool) -> Entropy:
    """The entropy, unless negative eigenvalues leave it undefined."""
    limit = _NEGATIVE if transposed else _MOST_NEGATIVE
    if entropy.least < -limit or entropy.deficit > _LARGEST_DEFICIT:
        raise ValueError(
            f"The state has the negative eigenvalue {entropy.least:.3g}, so order {order} is not "
            "defined. Use a whole order of at least 2."
        )
    return entropy


def _from_entropy(entropy: Entropy, order: float, base: float | None) -> Found:
    """The entropy in the user's base, or the moment that it stands for."""
    value = entropy.value
    numbers = value, value - entropy.below, value + entropy.above
    if base is None:
        centre, *ends = (Scaled.from_log((1 - order) * number) for number in numbers)
    else:
        centre, *ends = (Scaled.of(number / math.log(base)) for number in numbers)
    digits = Digits.between(centre, *(ends[::-1] if base is None and order > 1 else ends))
    if entropy.least:
        note = (
            f"The state has the negative eigenvalue {entropy.least:.3g}, as a truncated one may. "
            "The value is that of the nearest true state, and the interval allows for errors of "
            "that size."
        )
        return Found(digits, "", (note,), "truncation")
    small = (
        f"{entropy.doubtful} eigenvalues under {entropy.threshold:.1g} of the trace cannot be told "
        "from zero. The interval allows for them."
    )
    if order == 0:
        rank = f"The rank counts the eigenvalues above {entropy.threshold:.1g} of the trace."
        return Found(digits, small, (rank,))
    return Found(digits, small if entropy.doubtful else CANCELLED)


def _mapped(moment: Rounded, order: float, base: float) -> Digits:
    """The entropy that a moment of order above 1 gives, with the image of its interval."""

    def entropy(number: Scaled) -> Scaled:
        if number.mantissa <= 0:
            return Scaled.of(math.inf)
        return Scaled.of(float(number.log_abs()) / ((1 - order) * math.log(base)) + 0.0)

    if moment.mantissa <= 0:
        raise ValueError(
            f"The moment of order {order:g} is not positive, so this is not a state. Check it."
        )
    low, high = entropy(moment + moment.error), entropy(moment + moment.error * -1)
    digits = Digits.between(entropy(moment), low, high)
    return digits.within(0, math.inf) if high.mantissa >= 0 else digits
