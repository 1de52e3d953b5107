"""An estimated interval, corrected by what is known for certain."""

from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, digits_of, with_digits
from kron_trace._vectors.scaled import Scaled


def _below(first: Scaled, second: Scaled) -> bool:
    return bool((first + second * -1).mantissa < 0)


def within_proof(estimate: Estimate, low: Scaled, high: Scaled) -> Estimate:
    """A real result that is proven to lie between two numbers.

    A value outside them moves to the nearer one, and takes its interval along.
    """

    def clipped(number: Scaled) -> Scaled:
        return low if _below(number, low) else high if _below(high, number) else number

    digits = digits_of(estimate)
    value, (below, above) = clipped(digits.value), digits.reach
    ends = clipped(value + below * -1), clipped(value + above)
    inside = Digits(value, digits.stderr, *ends)
    widest = max(inside.reach, key=Scaled.log_abs)
    return with_digits(
        estimate, inside._replace(stderr=min(digits.stderr, widest * 0.5, key=Scaled.log_abs))
    )


def at_least_as_wide(estimate: Estimate, half: Scaled) -> Estimate:
    """A result that may hide an error of this size."""
    digits = digits_of(estimate)
    if half.log_abs() <= digits.log_half_width:
        return estimate
    return with_digits(estimate, Digits.around(digits.value, half * 0.5, half, half))
