"""Probes by name, fitted to an operator."""

import math
import re
from typing import Any

import numpy as np

from kron_trace._operators.engine import Engine
from kron_trace._probes.aligned import AlignedProbes
from kron_trace._probes.dense import DenseProbes
from kron_trace._probes.kronecker import KRONECKER
from kron_trace._probes.marginals import marginals_route, pilot_marginals, pilot_queries
from kron_trace._probes.mps import MPSProbes
from kron_trace._probes.probes import Probes
from kron_trace._support import costs
from kron_trace._support.checks import checked_name
from kron_trace._support.memory import require_memory
from kron_trace._vectors.batches import DENSE, PRODUCT

NAMES = (*KRONECKER, "aligned", "dense", "mps-BOND")


def probe_name(probes: Any) -> str:
    """The checked name of what a user passed as `probes`."""
    if isinstance(probes, MPSProbes):
        return probes.name
    if isinstance(probes, str) and (match := re.fullmatch(r"mps-([0-9]{1,6}|BOND)", probes)):
        if match[1] == "BOND":
            raise ValueError("Replace BOND by a bond dimension, as in 'mps-16'.")
        return MPSProbes(int(match[1])).name
    return checked_name(probes, NAMES, "probe")


def pilot_size(operator: Engine, name: str) -> int:
    """The queries that these probes spend before their first sample."""
    blind = name == "aligned" and marginals_route(operator) is None
    return pilot_queries(operator)[1] * query_price(operator, True) if blind else 0


def query_price(operator: Engine, is_complex: bool) -> int:
    """The calls of a user's function that one probe takes."""
    return 2 ** len(operator.dims) if is_complex and operator.real_only else 1


def fitted(operator: Engine, name: str, rng: np.random.Generator | None = None) -> Probes:
    """The probes of this name. Without `rng`, no pilot queries are allowed."""
    if name == "dense":
        return DenseProbes(operator.dtype.kind == "c")
    if name.startswith("mps-"):
        return MPSProbes(int(name[4:]))
    if name != "aligned":
        return KRONECKER[name]
    if route := marginals_route(operator):
        if name not in operator.memo:
            operator.memo[name] = AlignedProbes.along(route.run())
        aligned: Probes = operator.memo[name]
        return aligned
    if rng is None:
        raise ValueError(
            f"The marginals of {operator!r} can only be estimated by queries, so aligned probes "
            "have no fixed variance on it. Sample with kt.trace, or choose other probes."
        )
    return AlignedProbes.along(pilot_marginals(operator, rng))


def sample_cost(operator: Engine, probes: Probes) -> float:
    """The seconds for one Hutchinson sample; infinite if the operator cannot take the probes."""
    drawing = probes.draw_cost(operator.dims)
    if drawing == math.inf:
        return drawing
    price = min(query_price(operator, probes.is_complex), 10**100)
    return drawing + price * operator.quadratic_cost(probes.bond) + costs.SAMPLE


def require_accepted(operator: Engine, probes: Probes) -> None:
    if probes.bond == DENSE:
        what = f"Dense probes on {len(operator.dims)} sites"
        require_memory(64 * operator.size, what, "Use Kronecker or MPS probes.")
    if sample_cost(operator, probes) == math.inf:
        if probes.bond == PRODUCT:
            raise operator.refusal("quadratic forms")
        if operator.opaque and operator.quadratic_cost(PRODUCT) < math.inf:
            raise ValueError(
                f"{operator!r} cannot take {probes.name!r} probes, which are not Kronecker "
                "vectors. Use probes such as 'complex-sphere', or pass a SciPy LinearOperator."
            )
        raise operator.refusal(
            f"answers to {probes.name!r} probes, which are not Kronecker vectors"
        )
