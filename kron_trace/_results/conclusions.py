"""From pooled samples to an `Estimate`."""

import math
from collections.abc import Sequence
from typing import Any

from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, digits_of, estimate_of, with_digits
from kron_trace._results.evidence import Evidence
from kron_trace._results.intervals import judge
from kron_trace._vectors.scaled import Scaled


def concluded(
    evidence: Evidence, confidence: float, notes: Sequence[str] = (), **fields: Any
) -> Estimate:
    """The estimate that pooled samples give."""
    assert evidence.tally is not None
    assert evidence.knowledge is not None
    verdict = judge(evidence.tally, evidence.knowledge, confidence)
    estimate = estimate_of(
        verdict.digits,
        confidence=confidence,
        error_source=verdict.source,
        reliable=verdict.reliable,
        notes=(*notes, *verdict.notes),
        seed=evidence.seeds[0] if len(evidence.seeds) == 1 else None,
        evidence=evidence,
        **fields,
    )
    return as_entropy(estimate, *evidence.entropy) if evidence.entropy else estimate


def thermal_estimate(evidence: Evidence, confidence: float, notes: Sequence[str] = ()) -> Estimate:
    """The thermal quantity that the subject names, from pooled Boltzmann sums."""
    assert evidence.sums is not None
    verdict = evidence.sums.verdict(evidence.subject.settings["quantity"], confidence)
    return estimate_of(
        verdict.digits,
        confidence=confidence,
        error_source=verdict.source,
        method="lanczos",
        reliable=verdict.reliable,
        notes=(*notes, *verdict.notes),
        probes="dense",
        queries=evidence.sums.count,
        seed=evidence.seeds[0] if len(evidence.seeds) == 1 else None,
        evidence=evidence,
    )


def as_entropy(moment: Estimate, order: float, base: float) -> Estimate:
    """Map a moment and the ends of its interval to a Rényi entropy of order above 1."""
    unit = (order - 1) * math.log(base)

    def entropy(number: Scaled) -> Scaled:
        return Scaled.of(0.0 - float(number.log_abs()) / unit if number.mantissa > 0 else math.inf)

    value, _, low, high = digits_of(moment)
    if low.mantissa > 0:
        stderr = Scaled.of(moment.relative_error / unit)
        return with_digits(moment, Digits(entropy(value), stderr, entropy(high), entropy(low)))
    bound = entropy(high) if high.mantissa > 0 and high.log_abs() < 0 else Scaled.of(0.0)
    note = (
        "The moment cannot be told from zero, so this is only a lower bound on the entropy. "
        "More queries raise the bound."
    )
    digits = Digits(bound, Scaled.of(math.inf), bound, Scaled.of(math.inf))
    return with_digits(moment, digits, notes=(*moment.notes, note))
