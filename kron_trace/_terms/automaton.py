"""The MPO of a sum of products, built as a finite automaton.

Left of its middle factor, a term shares a bond state with all terms that began the same way. Right
of it, with all that end the same way. Its coefficient stands at the middle. That gives a constant
bond on a lattice chain, and one that grows as the square of the sites for a molecule.
"""

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.gauges import safely_reduced
from kron_trace._support.types import Array
from kron_trace._terms.terms import Terms
from kron_trace._vectors.cores import Cores

_NOT_BEGUN, _ENDED = 0, 1
_IDENTITY = -1
_LONGEST_WALK = 10**6  # the sites that all terms span together
_WIDEST_REDUCED = 160


class Automaton:
    def __init__(self, terms: Terms) -> None:
        self._terms = terms = terms.realified
        count, sites = len(terms.dims), terms.sites.tolist()
        self._states: list[dict[tuple[int, int, int], int]] = [{} for _ in range(count + 1)]
        self._middles = []
        for slots in terms:
            slot_at = {sites[slot]: slot for slot in slots} or {0: _IDENTITY}
            support = list(slot_at)
            middle = support[len(support) // 2]
            left, right = _NOT_BEGUN, _ENDED
            for site in range(support[0], middle):
                left = self._state(site + 1, (+1, left, slot_at.get(site, _IDENTITY)))
            for site in range(support[-1], middle, -1):
                right = self._state(site, (-1, right, slot_at.get(site, _IDENTITY)))
            self._middles.append((middle, left, slot_at[middle], right))
        self.bond = 2 + max(map(len, self._states))

    @classmethod
    def if_affordable(cls, terms: Terms) -> "Automaton | None":
        filled = np.flatnonzero(np.diff(terms.starts))
        first, last = (
            terms.sites[terms.slots[at]]
            for at in (terms.starts[filled], terms.starts[filled + 1] - 1)
        )
        if len(terms) + np.sum(last - first) > _LONGEST_WALK:
            return None
        automaton = cls(terms)
        return automaton if algebra.affordable_bond(terms.dims, automaton.bond) < np.inf else None

    def _state(self, cut: int, key: tuple[int, int, int]) -> int:
        return self._states[cut].setdefault(key, 2 + len(self._states[cut]))

    def cores(self, factor: float = 1.0) -> Cores:
        """The MPO. A `factor` goes into the weights and out again, and changes only rounding."""
        terms = self._terms
        weights, exponent = (terms.weights * factor).aligned()
        bonds = [2 + len(states) for states in self._states]
        cores: list[Array] = [
            np.zeros((left, d, d, right), terms.dtype)
            for left, d, right in zip(bonds, terms.dims, bonds[1:])
        ]

        def add(site: int, left: int, slot: int, right: int, weight: complex = 1) -> None:
            matrix = np.eye(terms.dims[site]) if slot == _IDENTITY else terms.matrices[slot]
            cores[site][left, :, :, right] += weight * matrix

        for site in range(len(cores)):
            add(site, _NOT_BEGUN, _IDENTITY, _NOT_BEGUN)
            add(site, _ENDED, _IDENTITY, _ENDED)
        for cut, states in enumerate(self._states):
            for (direction, neighbour, slot), state in states.items():
                if direction > 0:
                    add(cut - 1, neighbour, slot, state)
                else:
                    add(cut, state, slot, neighbour)
        for middle, weight in zip(self._middles, weights):
            add(*middle, weight)
        cores[0] = cores[0][[_NOT_BEGUN]]
        cores[-1] = cores[-1][..., [_ENDED]]
        cores[0] = cores[0] / factor
        result = algebra.with_scale(cores, exponent if weights.any() else 0)
        return safely_reduced(result) if 5 < self.bond <= _WIDEST_REDUCED else result
