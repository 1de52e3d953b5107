"""What the truncation behind an observable, such as a Gibbs MPO, does to its mean.

No state's mean moves by more than the Frobenius norm of the observable's error. So one width serves
every temperature and field. The coarser twins give that norm.
"""

from typing import NamedTuple

from kron_trace._operators.coarser import FINER_MPO, TWIN_SAFETY, WORST_TRUNCATION
from kron_trace._operators.engine import Coarser, Engine
from kron_trace._operators.product import multiply
from kron_trace._operators.subsystems import adjoint
from kron_trace._operators.sum import add
from kron_trace._results.evidence import Systematic
from kron_trace._results.text import plain
from kron_trace._support import costs
from kron_trace._support.accuracy import listening
from kron_trace._thermodynamics.questions import IMAGINARY, Questions
from kron_trace._vectors.scaled import Scaled

_WIDEST = 1e300  # a stored number is finite


class Truncation(NamedTuple):
    """Behind one observable. Stored files hold these two numbers.

    Attributes:
        error: The `truncation_error` of the MPO.
        width: How far the mean may have moved, if that could be found.
    """

    error: float
    width: float | None

    def systematic(self, name: str, unit: int) -> Systematic:
        """For an observable that was divided by `2**unit`."""
        width = Scaled.of(self.width or 0.0, unit)
        lead = f"The observable {name!r} rests on an MPO whose truncation_error is {self.error:.1g}"
        reliable = self.width is not None and self.error < WORST_TRUNCATION
        note = (
            f"{lead}. The interval holds ±{plain(width, 2)} for that, enough for any state."
            if reliable
            else f"{lead}, and what that does to its mean is not known. {FINER_MPO}"
        )
        return Systematic(width, reliable, (note,))


def truncations(questions: Questions) -> dict[str, Truncation]:
    """For each observable that has one, over both its Hermitian parts."""
    found: dict[str, Truncation] = {}
    for part, observable in questions.observables.items():
        if coarser := observable.coarser:
            name = part.removesuffix(IMAGINARY)
            before = found[name].width if name in found else 0.0
            width = _width(observable, coarser)
            total = None if width is None or before is None else before + width
            found[name] = Truncation(coarser.error, total)
    return found


def _width(observable: Engine, coarser: Coarser) -> float | None:
    changes = [
        change / factor
        for twin, factor in zip(coarser.twins, coarser.factors)
        if (change := _norm(add(twin, observable, -1))) is not None
    ]
    # Twins are cut from the MPO, so they share the part of its error that breaks a symmetry. That
    # part is all that is left of a commutator.
    if not changes or (scale := _norm(coarser.bare or observable)) is None:
        return None
    width = TWIN_SAFETY * max(map(float, [*changes, scale * coarser.error]))
    return width if width < _WIDEST else None


def _norm(operator: Engine) -> Scaled | None:
    """Frobenius's, if it is within reach."""
    route = multiply(adjoint(operator), operator).trace_route()
    if route.seconds > costs.LONGEST:
        return None
    with listening():
        return route.run().sqrt()
