"""Which probes reach a tolerance soonest. Both `kt.plan` and `kt.trace` reason this way."""

import math
from typing import NamedTuple

from kron_trace._operators.engine import Engine
from kron_trace._probes.catalogue import fitted, sample_cost
from kron_trace._probes.kronecker import KRONECKER
from kron_trace._probes.marginals import marginals_route
from kron_trace._probes.probes import Probes
from kron_trace._support import costs
from kron_trace._variance.exact import variance_route
from kron_trace._vectors.scaled import Scaled

# The likeliest winners come first, in case the time for exact variances runs out.
_ORDER = (
    "complex-sphere", "dense", "aligned", "mps-16", "mps-4", "complex-rademacher",
    "real-rademacher", "real-sphere", "complex-gaussian", "real-gaussian",
)  # fmt: skip


class Candidate(NamedTuple):
    name: str
    probes: Probes
    seconds: float  # for each sample
    variance: Scaled | None


def candidates(operator: Engine, allowance: float) -> list[Candidate]:
    """The probes that the operator accepts, with exact variances for `allowance` seconds."""
    found = []
    for name in _ORDER:
        marginals = marginals_route(operator) if name == "aligned" else None
        blind = name == "aligned" and (marginals is None or marginals.seconds > allowance / 3)
        probes = KRONECKER["complex-rademacher"] if blind else fitted(operator, name)
        if (seconds := sample_cost(operator, probes)) == math.inf:
            continue
        route = None if blind else variance_route(operator, probes)
        if route and route.seconds <= allowance / 3:
            allowance -= route.seconds
            found.append(Candidate(name, probes, seconds, route.run()))
        else:
            found.append(Candidate(name, probes, seconds, None))
    if not found:
        raise operator.refusal("quadratic forms")
    return found


def best(operator: Engine, options: list[Candidate]) -> Candidate:
    known = [(c.variance * c.seconds, c) for c in options if c.variance is not None]
    if known:
        return min(known, key=lambda pair: (float(pair[0].log_abs()), pair[1].seconds))[1]
    named = {candidate.name: candidate for candidate in options}
    sphere = named.get("real-sphere" if operator.real_only else "complex-sphere", options[0])
    dense = named.get("dense")
    return dense if dense and dense.seconds <= costs.DENSE_PREMIUM * sphere.seconds else sphere


def chosen_probes(operator: Engine) -> str:
    return best(operator, candidates(operator, costs.CHOICE_VARIANCES)).name
