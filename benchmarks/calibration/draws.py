"""Random sizes, options and arrays, for the families to build their cases from."""

import math

import numpy as np

from kron_trace import models


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def between(rng, low, high):
    """Uniform in the logarithm, and whole if the ends are."""
    value = math.exp(rng.uniform(math.log(low), math.log(high)))
    return round(value) if isinstance(low, int) and isinstance(high, int) else value


def gaussian(rng, shape, is_complex):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def spin_chain(rng, sites):
    """A name and a Hamiltonian, from nearly classical to nearly free."""
    periodic, strength = pick(rng, False, True), between(rng, 0.1, 10)
    if pick(rng, False, True):
        return f"Ising, h = {strength:.2g}", models.ising(sites, strength, periodic=periodic)
    hamiltonian = models.heisenberg(sites, delta=strength, h=rng.uniform(), periodic=periodic)
    return f"XXZ, delta = {strength:.2g}", hamiltonian


def kron(factors):
    product = np.ones((1, 1))
    for factor in factors:
        product = np.kron(product, factor)
    return product
