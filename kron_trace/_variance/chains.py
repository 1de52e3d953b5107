"""The variance of an MPO or a reduced state, in one sweep."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from kron_trace._chains import doubled
from kron_trace._chains.region import Region
from kron_trace._probes.probes import FourthMoment
from kron_trace._support.types import Array
from kron_trace._variance.basis import classes, coefficients
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled, rescale

_NO_WEIGHT = np.array([[[1.0]], [[0.0]], [[0.0]], [[0.0]]])


class _Site(ABC):
    """One matrix `C[μ]`, from the left bond to the right, for each basis matrix μ of a site."""

    kinds: Array

    @abstractmethod
    def spread(self, rows: Array) -> Array:
        """`(μ, row, right)`: the rows times each `C[μ]`."""

    @abstractmethod
    def gather(self, blocks: Array) -> Array:
        """`(state, right, right)`: the sum over μ of `C[μ]^H blocks[state, μ]`."""


class _MPOSite(_Site):
    def __init__(self, core: Array, unitary: Array | None) -> None:
        self.kinds = classes(core.shape[1])
        self._matrices = coefficients(core.transpose(1, 2, 0, 3), unitary)

    def spread(self, rows: Array) -> Array:
        return np.asarray(rows @ self._matrices)

    def gather(self, blocks: Array) -> Array:
        flat = self._matrices.reshape(-1, self._matrices.shape[2])
        return np.asarray(flat.conj().T @ blocks.reshape(len(blocks), len(flat), -1))


class _StateSite(_Site):
    """The bond is a pair (ket, bra), which is crossed one half at a time."""

    def __init__(self, core: Array, label: int, unitary: Array | None) -> None:
        self._core, self._open = core, bool(label)
        self.kinds = classes(core.shape[1] if label else 1)
        if label:
            d = core.shape[1]
            units = np.eye(d * d).reshape(d, d, -1)
            self._basis = coefficients(
                units.swapaxes(0, 1) if label == doubled.SWAPPED else units, unitary
            )

    def spread(self, rows: Array) -> Array:
        core = self._core
        env = rows.reshape(-1, len(core), len(core))
        if not self._open:
            return doubled.cross(env, core, core).reshape(1, len(rows), -1)
        opened = doubled.spread(env, core, core).transpose(1, 3, 0, 2, 4)
        size = len(self._basis)
        return np.asarray(self._basis @ opened.reshape(size, -1)).reshape(size, len(rows), -1)

    def gather(self, blocks: Array) -> Array:
        core, (left, d, right) = self._core, self._core.shape
        count, columns = len(blocks), blocks.shape[3]
        if not self._open:
            env = blocks[:, 0].mT.reshape(-1, left, left)
            return doubled.cross(env, core.conj(), core.conj()).reshape(count, columns, -1).mT
        pairs = self._basis.conj().T @ blocks.reshape(count, d * d, -1)
        pairs = pairs.reshape(count, d, d, left, left, columns).transpose(0, 3, 1, 4, 2, 5)
        flat = core.reshape(left * d, right)
        half = flat.conj().T @ pairs.reshape(count, left * d, -1)
        return np.asarray(flat.T @ half.reshape(-1, left * d, columns)).reshape(count, right**2, -1)


def _sweep(sites: Iterable[tuple[_Site, Array]]) -> Scaled:
    """The weighted squares of all coefficients but the identity's.

    The part that has been the identity so far is a vector, kept apart from the matrix of the rest.
    Subtracting it at the end would lose every digit of a small variance.
    """
    identity, identity_states = np.ones((1, 1)), np.ones(1)
    rest = np.zeros((1, 1, 1))
    identity_exponent = rest_exponent = 0
    for site, weights in sites:
        weights = weights[site.kinds, : len(rest)]  # (μ, state, next state)
        bond, states = rest.shape[1], weights.shape[2]
        blocks: Array = site.spread(rest.reshape(-1, bond)).reshape(len(weights), len(rest), -1)
        blocks = (weights.mT @ blocks).swapaxes(0, 1).reshape(states, len(weights), bond, -1)
        carried = site.gather(blocks)

        vectors, shares = site.spread(identity)[:, 0], identity_states @ weights
        fresh = (vectors[1:].conj().T * shares[1:].T[:, None, :]) @ vectors[1:]
        sizes = Scaled.of(
            np.array([abs(carried).max(), abs(fresh).max()]), [rest_exponent, identity_exponent]
        )
        top = int(sizes.exponent.max())
        rest = carried * _power(rest_exponent - top) + fresh * _power(identity_exponent - top)
        identity, identity_states, rest_exponent = vectors[:1].copy(), shares[0].copy(), top
        identity_exponent += 2 * int(rescale(identity)) + int(rescale(identity_states))
    return abs(Scaled.of(rest.sum().real, rest_exponent))


def _power(exponent: int) -> float:
    return float(2.0 ** min(exponent, 1000))  # the cap is reached only beside zeros


def _unitaries(moment: FourthMoment) -> list[Array | None]:
    return [None] * len(moment.weights) if moment.bases is None else list(moment.bases)


def of_mpo(cores: Cores, moment: FourthMoment) -> Scaled:
    sites = map(_MPOSite, cores.arrays, _unitaries(moment))
    return Scaled.of(_sweep(zip(sites, moment.weights)), 2 * cores.exponent)


def of_state(state: Region, moment: FourthMoment) -> Scaled:
    own = zip(moment.weights, _unitaries(moment))
    sites, states = [], 1
    for core, label in zip(state.chain, state.chain_labels):
        weights, unitary = next(own) if label else (_NO_WEIGHT * np.eye(states), None)
        states = weights.shape[2]
        sites.append((_StateSite(core, label, unitary), weights))
    return _sweep(sites) * state.window.squared_norm**2
