"""How the four thermal quantities follow from Boltzmann sums."""

import numpy as np

from kron_trace._support.types import Array


def boltzmann_sums(energies: Array, weights: Array, betas: Array) -> Array:
    """`(..., power, β)`: the sums of `weight E^power exp(-βE)` over the last axis, to power 2."""
    # A node far below the origin is a rounding artefact with no weight, and must not overflow.
    terms = weights[..., None] * np.exp(np.minimum(-energies[..., None] * betas, 600))
    return np.asarray(energies[..., None, :] ** np.arange(3)[:, None] @ terms)


def moved(sums: Array, offset: Array, betas: Array) -> Array:
    """The Boltzmann sums after `offset` is added to every energy."""
    z, z1, z2 = np.moveaxis(sums, -2, 0)
    shifted = [z, z1 + offset * z, z2 + offset * (2 * z1 + offset * z)]
    return np.stack([part * np.exp(-betas * offset) for part in shifted], -2)


def quantities(sums: Array, origin: float, betas: Array) -> Array:
    """`(quantity, β)` from Boltzmann sums of energies that are measured from `origin`."""
    first, second = sums[1:] / sums[0]
    log_sum = np.log(sums[0])
    spread = betas**2 * (second - first**2)
    return np.array([log_sum - betas * origin, origin + first, log_sum + betas * first, spread])


def rounding(values: Array, betas: Array, width: float) -> Array:
    """`(quantity, β)`: the error that double precision leaves, for energies as large as `width`."""
    scales = [1 + betas * width, width + 0 * betas, 1 + betas * width, (betas * width) ** 2]
    return np.asarray(1e-14 * (abs(values) + np.array(scales)))
