"""A gauge in which both ends of each bond weigh its states alike.

Truncation keeps what is large on one side of a bond. In a lopsided gauge that may be what the other
side ignores. Each step here lowers the product of the tensors' norms, and changes no contraction.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from kron_trace._support.pulse import pulse
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import rescale, shifted

_VISITS = 12  # for each bond, on average; a triangular structure could be scaled for ever
_FLOOR = 1e-4  # added to each Gram matrix of unit trace, so that no step magnifies rounding much
_LOPSIDED = 4.0  # the ratio of a state's two weights that is worth a step

_End = tuple[int, int]  # a tensor, and its axis


def unit_gram(matrix: Array) -> Array:
    gram = matrix @ matrix.conj().T
    return np.asarray(gram / (gram.trace().real or 1.0))


def _by_powers_of_two(first: Array, second: Array) -> tuple[Array, Array] | None:
    """Level the sizes of the rows (state, rest), exactly and however far they are apart."""
    sizes = abs(first).max(1), abs(second).max(1)
    alive = (sizes[0] > 0) & (sizes[1] > 0)
    gaps = (np.frexp(sizes[1])[1] - np.frexp(sizes[0])[1]) // 2
    if alive.all() and gaps.max() - gaps.min() <= 1:
        return None
    if not (sizes[0] + sizes[1])[~alive].any() and np.ptp(gaps[alive] if alive.any() else 0) <= 1:
        return None
    keep, gaps = alive[:, None], gaps[:, None]
    return shifted(first * keep, gaps), shifted(second * keep, -gaps)


def _by_matrices(first: Array, second: Array) -> tuple[Array, Array] | None:
    """Give both (state, rest) matrices one Gram matrix, if theirs differ by much."""
    floor = _FLOOR * np.eye(len(first))
    lower = np.linalg.cholesky(unit_gram(first) + floor)
    whitened = np.linalg.solve(lower, other := np.linalg.cholesky(unit_gram(second).conj() + floor))
    ratios = np.linalg.svd(whitened, compute_uv=False)
    if (ratios[0] / ratios[-1]) ** 2 <= _LOPSIDED:
        return None
    u, sizes, vh = np.linalg.svd(other.conj().T @ lower)
    forward, backward = u.conj().T @ other.conj().T, (lower @ vh.conj().T).T
    return forward @ first / np.sqrt(sizes)[:, None], backward @ second / np.sqrt(sizes)[:, None]


def balance(arrays: list[Array], bonds: Sequence[tuple[_End, _End]]) -> int:
    """Replace the arrays by balanced ones, and return the power of two taken out of them."""
    touching: list[list[int]] = [[] for _ in arrays]
    for bond, ends in enumerate(bonds):
        for tensor, _ in ends:
            touching[tensor].append(bond)
    queue, queued, exponent = deque(range(len(bonds))), set(range(len(bonds))), 0
    for _ in range(_VISITS * len(bonds)):
        if not queue:
            break
        pulse()
        queued.remove(bond := queue.popleft())
        views = [arrays[tensor].swapaxes(0, axis) for tensor, axis in bonds[bond]]
        first, second = (view.reshape(len(view), -1) for view in views)
        pair = _by_powers_of_two(first, second) or _by_matrices(first, second)
        for (tensor, axis), view, matrix in zip(bonds[bond], views, pair or ()):
            arrays[tensor] = np.ascontiguousarray(matrix.reshape(view.shape).swapaxes(0, axis))
            exponent += int(rescale(arrays[tensor]))
            queue.extend(other for other in touching[tensor] if other not in queued)
            queued.update(touching[tensor])
    return exponent
