"""The cyclic estimator of a moment (Feldman, Kshetrimayum, Eisert and Goldstein)."""

import math
from dataclasses import dataclass

import numpy as np

from kron_trace._estimators.hutchinson import prepared_probes
from kron_trace._operators.engine import Engine
from kron_trace._probes.catalogue import query_price
from kron_trace._probes.probes import Probes
from kron_trace._results.intervals import Knowledge
from kron_trace._results.subject import Subject
from kron_trace._running.average import Average, Tallied
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._vectors.scaled import Scaled

GROUP = 16


@dataclass(frozen=True)
class CyclicSamples:
    """One sample is the mean of `Π x_j^H ρ x_{j+1}` over all rising cycles in a group of probes."""

    operator: Engine
    probes: Probes
    order: int
    group: int
    norm: Scaled

    @property
    def seconds(self) -> float:
        each = self.operator.gram_cost(self.probes.bond, self.group)
        overhead = len(self.operator.dims) * costs.CYCLIC_SITE + costs.CYCLIC_GROUP
        return self.group * (each + self.probes.draw_cost(self.operator.dims)) + overhead

    def __call__(self, rng: np.random.Generator, count: int) -> Scaled:
        values, exponents = np.empty(count), np.empty(count, np.int64)
        for i in range(count):
            batch = self.probes.draw(rng, self.operator.dims, self.group)
            gram, exponents[i] = self.operator.gram(batch, batch).aligned()
            paths = np.linalg.matrix_power(np.triu(gram, 1), self.order - 1)
            values[i] = np.sum(paths * gram.T).real
        cycles = self.norm**self.order * math.comb(self.group, self.order)
        return Scaled.of(values, self.order * exponents) / cycles


def cyclic_job(
    rho: Engine, norm: Scaled, order: int, name: str | None, options: Options
) -> Average:
    """The run that samples `tr ρ^order` from Gram matrices of groups of probes."""
    name = name or ("real-sphere" if rho.real_only else "complex-sphere")
    probes, spent = prepared_probes(rho, name, options)
    group = max(min(max(GROUP, 2 * order), (options.queries or 10**9) - spent), order)
    samples = CyclicSamples(rho, probes, order, group, norm)
    if samples.seconds == math.inf:
        raise rho.refusal("the bilinear forms that the cyclic estimator needs")
    advice = "Try kt.MPSProbes(8), more queries, or method='born' if the state is an MPS."
    return Average(
        operator=rho,
        subject=Subject.of(rho, method="kronecker", probes=name, order=order, group=group),
        options=options,
        sample=Tallied(samples),
        seconds=samples.seconds,
        price=group * query_price(rho, probes.is_complex),
        spent=spent,
        knowledge=Knowledge(advice=advice),
    )
