"""The variance of a dense matrix, a Pauli sum or a sum of products, but for the identity."""

import numpy as np

from kron_trace._paulis.bits import PauliBits
from kron_trace._probes.probes import FourthMoment
from kron_trace._support.types import Array, Dims
from kron_trace._terms.terms import Terms
from kron_trace._variance.basis import classes, coefficients
from kron_trace._vectors.scaled import Scaled, rescale, rescaled, shifted

_PAULI_CLASSES = [0, 2, 1, 3]  # of I, X, Z and Y


def of_matrix(matrix: Array, dims: Dims, moment: FourthMoment) -> Scaled:
    """One transform for each site: O(k D²)."""
    unit, exponent = rescaled(matrix)
    array: Array = unit[..., None]  # (rows to do, columns to do, coefficients done)
    for site, d in enumerate(dims):
        rest = len(array) // d
        blocks: Array = array.reshape(d, rest, d, -1).swapaxes(1, 2)
        array = coefficients(blocks, moment.bases[site] if moment.bases else None)
        array = np.moveaxis(array, 0, -1).reshape(rest, rest, -1)
    squares = abs(array.reshape(1, -1)) ** 2  # (state, coefficients)
    squares[0, 0] = 0
    for d, weights in zip(dims, moment.weights):
        blocks = squares.reshape(len(squares), d * d, -1)
        squares = np.tensordot(weights[classes(d), : len(squares)], blocks, ((1, 0), (0, 1)))
    return Scaled.of(squares.sum(), 2 * exponent)


def of_paulis(bits: PauliBits, moment: FourthMoment) -> Scaled:
    """Pauli strings are the basis itself, so each has one weight."""
    states = (abs(bits.coefficients) ** 2 * (bits.x | bits.z).any(1))[:, None]
    exponent = np.full(len(bits), 2 * bits.exponent + bits.qubits)
    for site, weights in enumerate(moment.weights):
        chosen = weights[_PAULI_CLASSES, : states.shape[1]].take(bits.codes(site), axis=0)
        states = np.einsum("ts,tsn->tn", states, chosen)
        if site % 32 == 31 and len(bits):
            exponent += rescale(states, 1)
    return Scaled.of(states.sum(1), exponent).sum()


def of_terms(terms: Terms, moment: FourthMoment) -> Scaled:
    """A sum over pairs of terms. As on a chain, the identity's part is kept apart."""
    count = len(terms)
    identity, exponent = terms.weights.mantissa.copy(), terms.weights.exponent.copy()
    identity_states, common = np.ones(1), 0
    rest = np.zeros((count, count, 1), complex)
    for site, (matrices, choice) in enumerate(terms.by_site()):
        d = terms.dims[site]
        parts = coefficients(
            matrices.transpose(1, 2, 0), moment.bases[site] if moment.bases else None
        )
        weights = moment.weights[site][classes(d), : rest.shape[2]]
        pairs = np.einsum("ma,mb,msn->absn", parts.conj(), parts, weights)
        others = np.einsum(
            "ma,mb,mn->abn", parts[1:].conj(), parts[1:], identity_states @ weights[1:]
        )
        grid = np.ix_(choice, choice)
        rest = np.einsum("tus,tusn->tun", rest, pairs[grid])
        rest += np.outer(identity.conj(), identity)[..., None] * others[grid]
        identity, identity_states = identity * parts[0, choice], identity_states @ weights[0]
        shift = int(rescale(identity_states))
        rest, common = rest * 2.0**-shift, common + shift
        # Each term keeps a scale of its own, which is that of its pair with itself.
        sizes = np.maximum(
            abs(rest[np.arange(count), np.arange(count)]).max(1) ** 0.5, abs(identity)
        )
        shifts = np.frexp(sizes)[1]
        rest = rest * np.outer(*[np.exp2(-shifts)] * 2)[..., None]
        identity, exponent = shifted(identity, -shifts), exponent + shifts
    return abs(Scaled.of(rest.sum(2), np.add.outer(exponent, exponent) + common).sum().sum().real)
