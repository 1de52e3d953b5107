"""Sums over the terms of sums of products, taken so that cancellation costs no digits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kron_trace._terms.terms import Terms
from kron_trace._vectors.rounded import (
    EPS,
    Rounded,
    accurate_sum,
    bits_spanned,
    rounded,
    summed,
)
from kron_trace._vectors.scaled import Scaled


def trace(terms: Terms, size: int) -> Rounded:
    """The trace on a space of `size` rows."""
    means = np.array([accurate_sum(m.diagonal()) / len(m) for m in terms.matrices], complex)
    values = terms.weights * Scaled.of(means[terms.slots]).segment_products(terms.starts)
    powers_of_two = bits_spanned(np.frexp(abs(means.view(float)))[0]) <= 1
    shares = np.diff(terms.starts) * (0 if powers_of_two and not means.imag.any() else 2 * EPS)
    return summed(rounded(values, abs(values) * shares)).times(Scaled.of(size))


def combined(weights: Scaled, parts: Sequence[Terms]) -> tuple[Terms, float]:
    """A weighted sum with like terms added up, and how many times smaller that made its weights."""
    slot_of: dict[tuple[int, bytes], int] = {}
    sites: list[int] = []
    matrices = []
    alike: dict[tuple[int, ...], list[complex]] = {}
    values, exponent = Scaled.join([p.weights * weights[i] for i, p in enumerate(parts)]).aligned()
    coefficients = iter(values.tolist())
    for part in parts:
        shared = []
        for site, matrix in zip(part.sites.tolist(), part.matrices):
            key = site, (matrix + 0j).tobytes()
            if slot_of.setdefault(key, len(sites)) == len(sites):
                sites.append(site)
                matrices.append(matrix)
            shared.append(slot_of[key])
        for slots in part:
            alike.setdefault(tuple(shared[s] for s in slots), []).append(next(coefficients))
    sums = {slots: accurate_sum(np.array(group)) for slots, group in alike.items()}
    left = {slots: total for slots, total in sums.items() if total}
    totals = np.array(list(left.values()), complex)
    terms = replace(
        parts[0],
        weights=Scaled.of(totals, exponent),
        starts=np.cumsum([0, *map(len, left)]),
        slots=np.array([slot for slots in left for slot in slots], int),
        sites=np.array(sites, int),
        matrices=matrices,
    )
    gross = float(np.linalg.norm(values))
    return terms, gross / (float(np.linalg.norm(totals)) + EPS * gross) if gross else 1.0
