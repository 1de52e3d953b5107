"""The compiled loop over pairs of Pauli strings that looks for their product in a third sum."""

import numpy as np

from kron_trace._support.jit import kernel
from kron_trace._support.types import Array


@kernel
def closing_sums(
    first: tuple[Array, Array],
    second: tuple[Array, Array, Array, Array],
    third: tuple[Array, Array, Array, Array],
    index: tuple[Array, int, Array, int],
    totals: Array,
    sizes: Array,
) -> None:
    """For each first string, the signed sum of `b c` over the pairs that close it to the identity.

    A sum is its fingerprints, its masks `(string, words of x and then of z)`, its coefficients and
    their errors. `sizes` is `(string, 3)`: the error that the coefficients bring, the sum of
    absolute values, and the sum of the squares of all partial sums. It and `totals` are filled in
    place, since numba turns Ctrl-C into a SystemError while it returns an array.
    """
    a_prints, a_masks = first
    b_prints, b_masks, b_values, b_errors = second
    c_prints, c_masks, c_values, c_errors = third
    sieve, sieve_shift, starts, bucket_shift = index
    words = a_masks.shape[1] // 2
    for i in range(len(a_prints)):
        own, total, carried, gross, walk = a_prints[i], 0j, 0.0, 0.0, 0.0
        for j in range(len(b_prints)):
            wanted = own ^ b_prints[j]
            place = wanted >> sieve_shift
            if not sieve[np.uint64(place >> 6)] >> (place & 63) & 1:
                continue
            bucket = wanted >> bucket_shift
            for k in range(starts[bucket], starts[bucket + 1]):
                if c_prints[k] != wanted:
                    continue
                differs = crossings = 0
                for w in range(2 * words):
                    differs |= a_masks[i, w] ^ b_masks[j, w] ^ c_masks[k, w]
                if differs:
                    continue
                for w in range(words):
                    crossings ^= a_masks[i, words + w] & b_masks[j, w]
                for shift in (32, 16, 8, 4, 2, 1):
                    crossings ^= crossings >> shift
                b, c = b_values[j], c_values[k]
                total += b * c * (1 - 2 * (crossings & 1))
                b_size, c_size = abs(b.real) + abs(b.imag), abs(c.real) + abs(c.imag)
                carried += b_errors[j] * (c_size + c_errors[k]) + b_size * c_errors[k]
                gross += b_size * c_size
                walk += total.real**2 + total.imag**2
        totals[i], sizes[i, 0], sizes[i, 1], sizes[i, 2] = total, carried, gross, walk
