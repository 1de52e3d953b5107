"""What a result keeps so that it can be merged with others, and how they are merged."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from kron_trace._results.estimate import Digits, Estimate
from kron_trace._results.intervals import Knowledge, judge
from kron_trace._results.subject import Subject
from kron_trace._results.tally import Tally
from kron_trace._vectors.scaled import Scaled


@dataclass(frozen=True, eq=False)
class Evidence:
    subject: Subject
    seeds: tuple[int, ...]
    tally: Tally | None = None  # where the samples are independent, and so can be pooled
    knowledge: Knowledge | None = None
    entropy: tuple[float, float] | None = None  # the order and base, if the samples are a moment's


def concluded(
    evidence: Evidence, confidence: float, notes: Sequence[str] = (), **fields: Any
) -> Estimate:
    """The estimate that pooled samples give."""
    assert evidence.tally is not None
    assert evidence.knowledge is not None
    verdict = judge(evidence.tally, evidence.knowledge, confidence)
    estimate = Estimate._of(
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


def as_entropy(moment: Estimate, order: float, base: float) -> Estimate:
    """Map a moment and the ends of its interval to a Rényi entropy of order above 1."""
    unit = (order - 1) * math.log(base)

    def entropy(number: Scaled) -> Scaled:
        return Scaled.of(0.0 - float(number.log_abs()) / unit if number.mantissa > 0 else math.inf)

    value, _, low, high = moment._digits
    if low.mantissa > 0:
        stderr = Scaled.of(moment.relative_error / unit)
        return moment._with_digits(Digits(entropy(value), stderr, entropy(high), entropy(low)))
    bound = entropy(high) if high.mantissa > 0 and high.log_abs() < 0 else Scaled.of(0.0)
    note = (
        "The moment cannot be told from zero, so this is only a lower bound on the entropy. "
        "More queries raise the bound."
    )
    digits = Digits(bound, Scaled.of(math.inf), bound, Scaled.of(math.inf))
    return moment._with_digits(digits, notes=(*moment.notes, note))


def merged(results: Sequence[Estimate]) -> Estimate:
    evidences = _compatible(results)
    first, evidence = results[0], evidences[0]
    seeds = tuple(seed for each in evidences for seed in each.seeds)
    note = f"Merged from {len(seeds)} runs."
    queries = sum(result.queries for result in results)
    if tallies := [each.tally for each in evidences if each.tally is not None]:
        exact = [e.knowledge for e in evidences if e.knowledge and e.knowledge.variance is not None]
        pooled = replace(
            evidence,
            seeds=seeds,
            tally=functools.reduce(operator.add, tallies),
            knowledge=exact[0] if exact else evidence.knowledge,
        )
        fields = {"method": first.method, "probes": first.probes, "queries": queries}
        return concluded(pooled, first.confidence, [note], **fields)

    # Weights from the errors themselves would favour the runs that underestimate theirs.
    weights = [result.queries / queries for result in results]

    def total(parts: Sequence[Scaled]) -> Scaled:
        return (Scaled.join(parts) * weights).sum()

    def quadrature(parts: Sequence[Scaled]) -> Scaled:
        return total([part**2 * weight for part, weight in zip(parts, weights)]).sqrt()

    values, errors, _, _ = zip(*(result._digits for result in results))
    sides = zip(*(result._digits.reach for result in results))
    return first._with_digits(
        Digits.around(total(values), quadrature(errors), *map(quadrature, sides)),
        reliable=all(result.reliable for result in results),
        converged=any(result.converged for result in results),
        notes=(note, *dict.fromkeys(n for r in results if not r.reliable for n in r.notes)),
        queries=queries,
        seed=None,
        evidence=replace(evidence, seeds=seeds),
    )


def _compatible(results: Sequence[Estimate]) -> list[Evidence]:
    if not results or not all(isinstance(result, Estimate) for result in results):
        raise TypeError("Pass a list of one or more Estimates, as kt.trace and kt.load return.")
    evidences: list[Evidence] = []
    seen: set[int] = set()
    for i, result in enumerate(results):
        if (evidence := result._evidence) is None:
            raise ValueError(
                f"Result {i} (method {result.method!r}) is not an unbiased average of samples, so "
                "merging cannot improve it. Use it as it is."
            )
        evidences.append(evidence)
        difference = evidence.subject.difference(evidences[0].subject)
        if not difference and evidence.entropy != evidences[0].entropy:
            difference = "another quantity"
        if not difference and result.confidence != results[0].confidence:
            difference = "another confidence"
        if difference:
            raise ValueError(
                f"Result {i} is of {difference} than result 0. Merge only runs that differ in "
                "their seeds and budgets."
            )
        if repeated := seen.intersection(evidence.seeds):
            raise ValueError(
                f"Seed {min(repeated)} occurs twice, so the same samples would be counted twice. "
                "Give every run a seed of its own."
            )
        seen.update(evidence.seeds)
    return evidences
