"""The second pass of a Lanczos step."""

from kron_trace._support.jit import kernel
from kron_trace._support.types import Array


@kernel
def subtract(w: Array, v: Array, factors: Array, squares: Array) -> None:
    """Take `factors[j] * v[j]` from each row of w, and store its squared norm."""
    for j in range(len(w)):
        target, source, factor, total = w[j], v[j], factors[j], 0.0
        for i in range(len(target)):
            value = target[i] - factor * source[i]
            target[i] = value
            total += value * value
        squares[j] = total
