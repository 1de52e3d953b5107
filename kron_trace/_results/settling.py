"""From the values at rising bonds to an interval, and a verdict on it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from kron_trace._results.digits import Digits
from kron_trace._results.intervals import Verdict
from kron_trace._vectors.scaled import Scaled

_SAFETY = 3.0  # on the predicted error, at 95%
FEWEST_BONDS = 3
_BLIND_FALL = 0.4  # assumed where the dropped weight is not known
_SLOWEST_FALL = 0.6  # over two bonds; beyond it, nothing says where the values are heading
_RESOLVED = 0.3  # the share of the value up to which changes say how large the error is
_FEW_RUNS = 10.0
_SHARED_DIGITS = 1e-2
_UNSEEN_SHARE = 1e-2  # of the value, up to which a rough figure for a lost part will do
_PROOF_PREMIUM = 10.0  # how much wider a proven interval may be, and still be preferred


class Trend(NamedTuple):
    """How a method's error follows its dropped weight from one bond to the next."""

    power: float = 0.85  # below 1, since a dropped weight overrates early cuts
    fastest: float = 0.03  # the least share of the error that is left, whatever the weight does

    @classmethod
    def slowest(cls, readings: Iterable["Reading"]) -> "Trend":
        trends = [each.trend for each in readings if not each.complete] or [cls()]
        return cls(min(x.power for x in trends), max(x.fastest for x in trends))


@dataclass(frozen=True, eq=False)
class Reading:
    """One quantity from one run at one bond.

    Attributes:
        value: The quantity.
        rounding: Its error if nothing had been cut.
        dropped: The most that the cut parts are thought to be worth, which must fall in step with
            the true error. It is zero if nothing was cut, and None if it is not known.
        proven: Ends that hold the true value for certain, as in `Digits`.
        trend: How its error falls.
        rough: Whether so much was cut that the value may be any share of the truth. Only the
            change between bonds can then show that it has settled.
        unseen: The worth of a part that is known to be lost at this bond and all below it.
    """

    value: Scaled
    rounding: Scaled
    dropped: Scaled | None = None
    proven: tuple[Scaled, Scaled] | None = None
    trend: Trend = field(default_factory=Trend)
    rough: bool = False
    unseen: Scaled = field(default_factory=lambda: Scaled.of(0.0))

    @property
    def complete(self) -> bool:
        """Whether a larger bond could gain nothing."""
        return self.dropped is not None and not _exceeds(self.dropped, self.rounding)


class Rung(NamedTuple):
    """The independent runs at one bond."""

    bond: int
    readings: Sequence[Reading]

    @property
    def value(self) -> Scaled:
        return Scaled.join([each.value for each in self.readings]).sum() / len(self.readings)

    @property
    def dropped(self) -> Scaled | None:
        known = [each.dropped for each in self.readings if each.dropped is not None]
        return Scaled.join(known).sum() / len(known) if known else None

    def distance(self, value: Scaled) -> Scaled:
        """How far the furthest run is from this value."""
        return _largest(abs(each.value + value * -1) for each in self.readings)


def _largest(numbers: Iterable[Scaled]) -> Scaled:
    return max(numbers, key=lambda number: float(number.log_abs()))


def _exceeds(first: Scaled, second: Scaled) -> bool:
    return bool(first.log_abs() > second.log_abs())


def _fall(earlier: Rung, latest: Rung, steps: int) -> float:
    """The latest error over the earlier one, as the dropped weights suggest."""
    before, now = earlier.dropped, latest.dropped
    if before is None or now is None:
        return _BLIND_FALL**steps
    power, fastest = Trend.slowest(latest.readings)
    return max(float(now / before) ** power, fastest**steps) if before.mantissa else 1.0


def _from_changes(rungs: Sequence[Rung], confidence: float) -> tuple[Scaled, str | None]:
    """The half-width that the changes suggest, and why it should not be believed.

    An earlier bond's error is about its distance from the latest value. The latest error is
    smaller by the same factor as the dropped weight.
    """
    latest, value = rungs[-1], rungs[-1].value
    rounding = _largest(each.rounding for each in latest.readings)
    errors, falls = [latest.distance(value) * 2], []
    if all(each.complete for each in latest.readings):
        # Runs that share few digits show a value that is all rounding, and may well be zero.
        noise = _exceeds(errors[0], abs(value) * _SHARED_DIGITS)
        # Where rounding shows beyond its usual size, two runs are all that measures it.
        spread = errors[0] * (_FEW_RUNS if _exceeds(errors[0], rounding) else 1)
        return (spread + abs(value) * float(noise)) * _SAFETY + rounding, None
    for steps, earlier in enumerate(reversed(rungs[-FEWEST_BONDS:-1]), 1):
        falls.append(fall := _fall(earlier, latest, steps))
        errors.append(earlier.distance(value) * (fall / max(1 - fall, 1 - _SLOWEST_FALL)))
    # The errors' ratio to their prediction has a tail that falls about as a cube.
    half = _largest(errors) * (_SAFETY * max(0.05 / (1 - confidence), 1) ** (1 / 3)) + rounding
    dropped, resolved = latest.dropped, not _exceeds(half, abs(value) * _RESOLVED)
    if not resolved and dropped is not None:  # the value may lie wholly in what was cut
        half = _largest([half, dropped])
    if len(rungs) < FEWEST_BONDS:
        return half, "too few bonds were tried to see a trend"
    if falls[-1] > _SLOWEST_FALL:
        return half, "the dropped weight hardly falls as the bond rises"
    if dropped is None or any(each.rough for each in latest.readings):
        changes = [rung.distance(value) for rung in rungs[-FEWEST_BONDS:]]
        if not resolved or _exceeds(_largest(changes[1:]), changes[0] + rounding):
            return half, "the value still moves as the bond rises"
    return half, None


def _from_proofs(latest: Rung) -> Digits | None:
    """The narrowest proven interval among the runs."""
    proofs = [
        Digits(each.value, Scaled.of(0.0), *each.proven) for each in latest.readings if each.proven
    ]
    if not proofs:
        return None
    best = min(proofs, key=lambda digits: digits.log_half_width)
    return best._replace(stderr=_largest(best.reach) / 2)


def judge_bonds(
    rungs: Sequence[Rung], confidence: float, enough: Callable[[Digits], bool], proof_only: bool
) -> Verdict:
    """A proven interval where one is useful, and else one from the change between bonds.

    `enough` says whether an interval meets the tolerance.
    """
    latest, proof = rungs[-1], _from_proofs(rungs[-1])
    half, doubt = _from_changes(rungs, confidence)
    unseen = _largest(each.unseen for each in latest.readings)
    if _exceeds(unseen, _largest([half, abs(latest.value) * _UNSEEN_SHARE])):
        doubt = "a term such as a projector is too faint for its cuts, and later factors amplify it"
    half += unseen * _SAFETY
    changes = Digits.around(latest.value, half / 2, half, half)
    if proof is not None:
        excess = proof.log_half_width - changes.log_half_width
        narrow = excess <= (math.log(_PROOF_PREMIUM) if enough(proof) else 0)
        telling = enough(proof) or proof.log_half_width < proof.value.log_abs()
        if proof_only or (telling if doubt else narrow):
            note = f"The interval is a proven bound on what was dropped at bond {latest.bond}."
            return Verdict(proof, "truncation", True, (note,))
    if doubt:
        note = f"The value has not settled by bond {latest.bond}: {doubt}."
    elif all(each.complete for each in latest.readings):
        note = (
            f"Bond {latest.bond} dropped nothing above rounding, which is all the interval holds."
        )
    else:
        bonds = ", ".join(str(rung.bond) for rung in rungs[-FEWEST_BONDS:])
        runs = f" and {len(latest.readings)} independent runs" * (len(latest.readings) > 1)
        note = f"The interval is estimated from the change over the bonds {bonds}{runs}."
    return Verdict(changes, "truncation", doubt is None, (note,))
