"""The logarithm of a partial transpose's trace norm, from its eigenvalues."""

import math
from typing import NamedTuple

import numpy as np

from kron_trace._operators.engine import Engine
from kron_trace._operators.subsystems import partial_transpose
from kron_trace._support.routes import Route, cheapest, out_of_reach
from kron_trace._support.types import Sites
from kron_trace._vectors.spectrum import Spectrum


class Negative(NamedTuple):
    """The size of the sum of the negative eigenvalues, over the trace, and its rounding."""

    weight: float
    error: float

    @classmethod
    def of(cls, spectrum: Spectrum, trace: float | None = None) -> "Negative":
        """An eigenvalue that cannot be told from zero adds only to the error."""
        trace = spectrum.values.sum() if trace is None else trace
        values, errors = spectrum.values / trace, spectrum.errors / abs(trace)
        clear, doubtful = values < -errors, abs(values) <= errors
        error = np.linalg.norm(errors[clear | doubtful]) + np.maximum(-values[doubtful], 0).sum()
        return cls(float(abs(values[clear].sum())), float(error))

    def log_norm(self, shift: float = 0.0) -> float:
        """`log(1 + 2 weight)`, with the weight moved by `shift`."""
        return math.log1p(2 * max(self.weight + shift, 0))


def negative_route(rho: Engine, swapped: Sites) -> Route[Negative]:
    """The negative part of a state that is transposed on some sites, or on none."""
    operator = partial_transpose(rho, swapped) if swapped else rho
    spectrum = cheapest(operator.spectra()) or out_of_reach()
    return Route(spectrum.seconds, lambda: Negative.of(spectrum.run()))
