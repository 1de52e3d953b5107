"""Exact moments and entropies: by contraction for whole orders, and else from the spectrum."""

import math

import numpy as np

from kron_trace._operators.engine import Engine
from kron_trace._operators.product import raised
from kron_trace._support.routes import Route, cheapest
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled

_NEGATIVE = 1e-6


def can_sample(order: float) -> bool:
    return 2 <= order <= 1000 and order == int(order)


def _from_spectrum(values: Array, order: float, base: float | None) -> Scaled:
    """A moment of any real order, or with `base` the entropy."""
    values = values / values.sum()
    if values.min() < -_NEGATIVE:
        raise ValueError(
            f"The state has the negative eigenvalue {values.min():.3g}, so order {order} is not "
            "defined. Use a whole order of at least 2."
        )
    # Orders below 1 would magnify the rounding noise that stands in for zeros.
    values = values[values > max(1e-16 * values.max() * len(values) ** 0.5, -2 * values.min())]
    top = math.log(values.max())
    if base is not None and order in (1, math.inf):
        return Scaled.of(abs(values @ np.log(values) if order == 1 else top) / math.log(base))
    log = order * top + math.log(np.sum((values / values.max()) ** order))
    return (
        Scaled.from_log(log) if base is None else Scaled.of(abs(log / (1 - order)) / math.log(base))
    )


def exact_route(rho: Engine, norm: Scaled, order: float, base: float | None) -> Route[Scaled]:
    """The cheapest exact way to the moment, or with `base` to the entropy."""
    if not can_sample(order):
        spectrum = cheapest(rho.spectrum_routes()) or Route(math.inf, lambda: (np.ones(1), norm))
        return Route(spectrum.seconds, lambda: _from_spectrum(spectrum.run()[0], order, base))
    route = raised(rho, int(order)).trace_route()

    def moment() -> Scaled:
        value = (route.run() / norm ** int(order)).real
        if base is None:
            return value
        if value.mantissa <= 0:
            raise ValueError(
                f"The moment of order {order:g} is not positive, so this is not a state. Check it."
            )
        return Scaled.of(float(value.log_abs()) / ((1 - order) * math.log(base)) + 0.0)

    return Route(route.seconds, moment)
