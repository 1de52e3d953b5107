"""What a few quadratic forms of dense probes can have missed.

Their kurtosis is small on every operator. But a few large entries make them all but discrete, and
then a short run can see only some of their values, with a narrow spread from the other entries.
"""

import math

from kron_trace._results.diagnostics import Shape, allowed_misses
from kron_trace._results.tally import Tally

_FEWEST = 6
# A quadratic in signs that varies takes one value 3 times in 4 at most.
_LIKELIEST_VALUE = 3 / 4
# The worst that can hide behind two values is in the square of a sum of four signs. It is 16 once
# in 8 draws. Without that, the mean is short by 0.87 standard deviations of the other draws.
_LIKELIEST_PAIR, _HIDDEN_SHIFT = 7 / 8, 0.87
# Kurtosis less squared skewness is 1 for samples of two values, and 3 for normal ones.
_NEARLY_TWO_VALUED = 2.0


def _draws_to_leave(chance: float, confidence: float) -> int:
    """So many draws in a row of an event with this chance are rarer than the allowed misses."""
    return math.ceil(math.log(allowed_misses(confidence)) / math.log(chance))


def fewest_samples(confidence: float) -> int:
    """The samples that can be trusted with no other evidence."""
    return max(_draws_to_leave(_LIKELIEST_VALUE, confidence), _FEWEST)


def ample_samples(confidence: float) -> int:
    """The samples that show every value that matters, so that responses add nothing."""
    return _draws_to_leave(_LIKELIEST_PAIR, confidence)


def responses_suffice(tally: Tally, confidence: float) -> bool:
    """Whether an entry is unlikely to have kept its sign in every response."""
    return tally.responses.freedom >= _draws_to_leave(1 / 2, confidence)


def too_few(tally: Tally, confidence: float) -> str | None:
    """Why the samples should not be believed."""
    needed = _FEWEST if responses_suffice(tally, confidence) else fewest_samples(confidence)
    if tally.count >= needed:
        return None
    return (
        f"{tally.count} samples are too few to rule out rare values at {100 * confidence:g}% "
        f"confidence, which takes {fewest_samples(confidence)}"
    )


def least_multiplier(shape: Shape, confidence: float) -> float:
    """The standard errors that cover a third value, where samples alone show about two."""
    kurtosis = shape.count / shape.effective
    two_valued = kurtosis - shape.skewness**2 < _NEARLY_TWO_VALUED
    if shape.count >= ample_samples(confidence) or not two_valued:
        return 0.0
    return _HIDDEN_SHIFT * math.sqrt(shape.count) + 1  # and one for the noise of those seen
