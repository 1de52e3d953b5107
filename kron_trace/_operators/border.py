"""What crosses the border to a user's code: Kronecker factors going in, responses coming out."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kron_trace._support.adapters import adopt
from kron_trace._support.checks import brief, checked_array, count_text
from kron_trace._support.memory import TooLargeError
from kron_trace._support.notices import warn
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.batches import (
    DENSE,
    Batch,
    DenseBatch,
    ProductBatch,
    combine,
    concatenate,
)
from kron_trace._vectors.mps import MPS, cores_of
from kron_trace._vectors.scaled import Scaled, rescale

_GROUP_ENTRIES = 2**21
_MOST_REAL_SITES = 20


def checked_factors(factors: Any, dims: Dims) -> tuple[ProductBatch, bool]:
    """A user's Kronecker vectors as a batch, and whether they were a single vector."""
    arrays = [checked_array(factor, f"Factor {i}", copy=True) for i, factor in enumerate(factors)]
    if len(arrays) != len(dims):
        raise ValueError(f"Got {len(arrays)} factors for {len(dims)} sites. Pass one for each.")
    lead = arrays[0].shape[:-1][:1]
    for i, (array, d) in enumerate(zip(arrays, dims)):
        if array.shape != (*lead, d) or not array.size:
            raise ValueError(
                f"Factor {i} has shape {array.shape}, but site {i} has dimension {d}. "
                f"Pass shape ({d},), or (n, {d}) with the same n at every site."
            )
    rows = [np.ascontiguousarray(np.atleast_2d(array)) for array in arrays]
    exponent = np.sum([rescale(row, 1) for row in rows], axis=0)
    return ProductBatch(dims, exponent, np.hstack(rows).T.copy()), not lead


def _is_factor_list(response: Any, dims: Dims) -> bool:
    """On two qubits it has the shape of a tensor too, which is what nested lists stand for."""
    if not isinstance(response, list | tuple) or len(response) != len(dims):
        return False
    for factor, d in zip(response, dims):
        if not isinstance(factor, np.ndarray | list | tuple) or np.shape(factor) != (d,):
            return False
    if dims == (2, 2) and not any(isinstance(factor, np.ndarray) for factor in response):
        warn(
            "matvec returned nested lists, which were read as a 2 x 2 tensor. Return a flat "
            "vector if that is meant, and a list of arrays if they are factors."
        )
        return False
    return True


def checked_response(response: Any, dims: Dims) -> Batch:
    """What a user's matvec returned, as a batch of one vector."""
    if _is_factor_list(response, dims):
        return checked_factors(response, dims)[0]
    if not isinstance(response, np.ndarray):
        response = adopt(response)
    if isinstance(response, MPS):
        if response.dims != dims:
            raise ValueError(
                f"matvec returned an MPS with dims {brief(response.dims)}, but the operator has "
                f"dims {brief(dims)}. Return a state on the same sites."
            )
        return cores_of(response).batch()
    array = checked_array(response, "The response of matvec", copy=True)
    size = math.prod(dims)
    if array.shape not in ((size,), (size, 1), dims):
        raise ValueError(
            f"matvec returned shape {array.shape}, but dims {brief(dims)} need a vector of length "
            f"{count_text(size)}. Return that, a kt.MPS, or a list of one array for each site."
        )
    return DenseBatch.of(dims, array.reshape(1, size))


def factor_lists(batch: Batch) -> Iterator[list[Array]]:
    """Each vector's factors, in memory of their own, since a user's function may change them."""
    bounds = list(itertools.pairwise(itertools.accumulate(batch.dims, initial=0)))
    for row in batch.product().stacked.T.copy():
        yield [row[start:stop] for start, stop in bounds]


def respond_in_groups(
    respond: Callable[[list[Array]], Batch], batch: Batch
) -> Iterator[tuple[slice, Batch]]:
    """Query one vector at a time, and hand the responses on before they fill the memory."""
    held: list[Batch] = []
    entries = 0
    for stop, factors in enumerate(factor_lists(batch), 1):
        held.append(respond(factors))
        bond = held[-1].bond
        entries += math.prod(batch.dims) if bond == DENSE else sum(batch.dims) * bond**2
        if entries > _GROUP_ENTRIES or stop == len(batch):
            part, group = slice(stop - len(held), stop), concatenate(held)
            yield part, replace(group, exponent=group.exponent + batch.exponent[part])
            held, entries = [], 0


def from_real_queries(respond: Callable[[list[Array]], Batch], factors: list[Array]) -> Batch:
    """The response to a complex Kronecker vector, from the 2^k real ones in its expansion."""
    if len(factors) > _MOST_REAL_SITES:
        raise TooLargeError(
            f"One complex query on {len(factors)} sites takes 2^{len(factors)} real ones. "
            "Use real probes, such as 'real-sphere'."
        )

    def expand(done: list[Array]) -> Batch:
        if len(done) == len(factors):
            return respond([factor.copy() for factor in done])
        factor = factors[len(done)]
        halves = [expand([*done, factor.real]), expand([*done, factor.imag])]
        return combine(Scaled.of(np.array([1, 1j])), halves)

    return expand([])
