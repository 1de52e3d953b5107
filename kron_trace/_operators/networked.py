"""An operator as a sum of tensor networks, which is the view that their compression needs."""

import math

from kron_trace._networks.operators import Networks, Term
from kron_trace._operators.engine import Engine
from kron_trace._operators.sum import Composite, Sum


def networks_of(operator: Engine) -> Networks | None:
    """None unless some part was given as a network, and each other part has an MPO form."""
    if not isinstance(operator, Composite):
        return operator.networks
    if "networks" not in operator.memo:
        operator.memo["networks"] = _combined(operator)
    view: Networks | None = operator.memo["networks"]
    return view


def _combined(operator: Composite) -> Networks | None:
    """The MPOs among the parts are laid along the sites of the first network."""
    views = {part: networks_of(part) for part in dict.fromkeys(operator.parts)}
    if (guide := next(filter(None, views.values()), None)) is None:
        return None
    for part, view in views.items():
        if not view and part.mpo_bond < math.inf:
            views[part] = Networks([Term.of_mpo(part.steady_mpo, guide.terms[0].homes)])
    parts = [view for part in operator.parts if (view := views[part])]
    if len(parts) < len(operator.parts):
        return None
    if isinstance(operator, Sum):
        return Networks.weighted_sum(operator.weights, parts)
    return Networks.product(parts)
