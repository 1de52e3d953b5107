"""An error that all runs share, such as an operator's own. No number of samples lowers it."""

from dataclasses import replace

import numpy as np

from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, digits_of, evidence_of, is_bound, with_digits
from kron_trace._results.evidence import Systematic
from kron_trace._vectors.scaled import Scaled

_STANDARD_ERRORS = 2  # that a systematic half-width counts as


def widened(estimate: Estimate, error: Systematic) -> Estimate:
    """The estimate with this error in its interval. Its evidence keeps the error for merging."""
    digits, evidence = digits_of(estimate), evidence_of(estimate)
    if np.isfinite(digits.stderr.mantissa):
        stderr = (digits.stderr**2 + (error.width / _STANDARD_ERRORS) ** 2).sqrt()
        digits = Digits.around(digits.value, stderr, *(side + error.width for side in digits.reach))
        if is_bound(estimate):  # it stays one, at the end that it was
            lower = not digits_of(estimate).reach[0].mantissa
            digits = digits._replace(value=digits.low if lower else digits.high)
    if evidence:
        earlier = evidence.systematic.width if evidence.systematic else 0.0
        evidence = replace(evidence, systematic=error._replace(width=error.width + earlier))
    return with_digits(
        estimate,
        digits,
        error_source="truncation" if estimate.error_source == "exact" else estimate.error_source,
        reliable=estimate.reliable and error.reliable,
        notes=tuple(dict.fromkeys((*estimate.notes, *error.notes))),
        evidence=evidence,
    )


def narrowed(estimate: Estimate) -> Estimate:
    """The estimate with its random error alone."""
    digits, evidence = digits_of(estimate), evidence_of(estimate)
    if evidence is None or evidence.systematic is None:
        return estimate
    width = evidence.systematic.width
    if np.isfinite(digits.stderr.mantissa):
        stderr = _less(digits.stderr**2, (width / _STANDARD_ERRORS) ** 2).sqrt()
        digits = Digits.around(digits.value, stderr, *(_less(side, width) for side in digits.reach))
    return with_digits(estimate, digits, evidence=replace(evidence, systematic=None))


def _less(whole: Scaled, part: Scaled) -> Scaled:
    rest = whole + part * -1
    return rest if rest.mantissa > 0 else Scaled.of(0.0)
