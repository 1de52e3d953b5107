"""A tensor network as plain arrays with named axes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kron_trace._networks.contraction import Contraction, Indices
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import memory_limit
from kron_trace._support.routes import Route
from kron_trace._support.types import Array
from kron_trace._vectors.rounded import EPS, Rounded, Twin, by_twins, gauge, within
from kron_trace._vectors.scaled import Scaled, rescaled


@dataclass(frozen=True, eq=False)
class Tensors:
    """Arrays with named axes, and a common factor. Equal names are contracted.

    Each array has a home: the label of the site where it stands.
    """

    arrays: list[Array]
    indices: list[Indices]
    scale: Scaled
    homes: list[Hashable]

    @classmethod
    def of(
        cls,
        arrays: Sequence[Array],
        indices: Sequence[Indices],
        scale: Scaled,
        homes: Sequence[Hashable],
    ) -> Tensors:
        units, shifts = zip(*map(rescaled, arrays))
        return cls(list(units), list(indices), Scaled.of(scale, sum(shifts)), list(homes))

    @lazy
    def sizes(self) -> dict[Hashable, int]:
        return {i: d for a, names in zip(self.arrays, self.indices) for i, d in zip(names, a.shape)}

    def renamed(self, names: Mapping[Hashable, Hashable]) -> Tensors:
        return replace(self, indices=[tuple(names.get(i, i) for i in ix) for ix in self.indices])

    def conj(self) -> Tensors:
        return replace(
            self, arrays=[array.conj() for array in self.arrays], scale=self.scale.conj()
        )

    def __and__(self, other: Tensors) -> Tensors:
        return Tensors(
            self.arrays + other.arrays,
            self.indices + other.indices,
            self.scale * other.scale,
            self.homes + other.homes,
        )

    def regauged(self, rng: Twin, output: Indices) -> Tensors:
        """The same network with a random factor on each tensor, and on each state of each bond."""
        if rng is None:
            return self
        ends = Counter(index for indices in self.indices for index in indices)
        owed: dict[Hashable, Array] = {}
        factors, arrays = gauge(rng, len(self.arrays)), []
        for array, indices, factor in zip(self.arrays, self.indices, factors):
            weights = np.full((1,) * array.ndim, factor)
            for axis, index in enumerate(indices):
                if ends[index] == 2 and index not in output and indices.count(index) == 1:
                    first = index not in owed
                    own = owed.setdefault(index, gauge(rng, array.shape[axis]))
                    own = own.reshape(-1, *(1,) * (array.ndim - axis - 1))
                    weights = weights * own if first else weights / own
            arrays.append(array * weights)
        return replace(self, arrays=arrays, scale=self.scale / Scaled.of(factors).prod())

    def contracted(self, plan: Contraction) -> Scaled:
        return plan(self.arrays) * self.scale

    def route(self, output: Indices) -> tuple[Contraction, Route[Scaled]]:
        """The contraction that leaves `output` open. A number comes with its rounding."""
        plan = Contraction(self.indices, output, self.sizes)
        return plan, Route(
            plan.seconds, lambda: self.contracted(plan) if output else self._number(plan)
        )

    def _number(self, plan: Contraction) -> Rounded:
        steps = len(self.arrays)
        if all(array.dtype.kind == "f" and array.min() >= 0 for array in self.arrays):
            return within(self.contracted(plan), 8 * EPS * steps)  # nothing can cancel
        roomy = 2 * plan.bytes <= memory_limit()
        return by_twins(
            lambda rng: self.regauged(rng, ()).contracted(plan), steps, plan.seconds, roomy
        )
