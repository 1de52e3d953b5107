"""Operators as sums of tensor networks, and their algebra, which only joins and renames."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from kron_trace._networks.contraction import Indices
from kron_trace._networks.tensors import Tensors
from kron_trace._support.types import Sites
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled

_MOST_TERMS = 256
_MOST_TENSORS = 200_000


@dataclass(frozen=True, eq=False)
class Term:
    """One network, whose site i has the open indices `rows[i]` and `columns[i]`."""

    tensors: Tensors
    rows: Indices
    columns: Indices

    @classmethod
    def of_mpo(cls, cores: Cores, homes: Sequence[Hashable]) -> Term:
        sites = range(len(homes))
        indices = [(("bond", i), ("row", i), ("column", i), ("bond", i + 1)) for i in sites]
        tensors = Tensors.of(cores.arrays, indices, Scaled.of(1.0, cores.exponent), homes)
        return cls(tensors, tuple(ix[1] for ix in indices), tuple(ix[2] for ix in indices))

    @classmethod
    def product(cls, factors: Sequence[Term]) -> Term:
        """Each factor gets names of its own, but for its columns, which are the next one's rows."""
        layers = []
        for j, factor in enumerate(factors):
            names: dict[Hashable, Hashable] = {index: (j, index) for index in factor.tensors.sizes}
            if j + 1 < len(factors):
                names |= {c: (j + 1, r) for c, r in zip(factor.columns, factors[j + 1].rows)}
            layers.append(factor.tensors.renamed(names))
        rows = tuple((0, row) for row in factors[0].rows)
        columns = tuple((len(factors) - 1, column) for column in factors[-1].columns)
        return cls(functools.reduce(Tensors.__and__, layers), rows, columns)

    def times(self, weight: Scaled) -> Term:
        return replace(self, tensors=replace(self.tensors, scale=self.tensors.scale * weight))

    def partial_trace(self, keep: Sites) -> Term:
        kept = set(keep)
        closed = {c: r for i, (r, c) in enumerate(zip(self.rows, self.columns)) if i not in kept}
        rows, columns = (tuple(side[site] for site in keep) for side in (self.rows, self.columns))
        return Term(self.tensors.renamed(closed), rows, columns)

    def partial_transpose(self, sites: Sites) -> Term:
        pairs = [p[::-1] if i in sites else p for i, p in enumerate(zip(self.rows, self.columns))]
        return Term(self.tensors, tuple(p[0] for p in pairs), tuple(p[1] for p in pairs))

    @property
    def closed(self) -> Tensors:
        """The network of the trace."""
        return self.partial_trace(()).tensors

    @property
    def homes(self) -> list[Hashable]:
        """Where each site stands."""
        home = {i: at for ix, at in zip(self.tensors.indices, self.tensors.homes) for i in ix}
        return [home[row] for row in self.rows]

    @property
    def is_paired(self) -> bool:
        """Whether each site's row and column are on one tensor."""
        holder = {index: t for t, indices in enumerate(self.tensors.indices) for index in indices}
        return all(holder[row] == holder[column] for row, column in zip(self.rows, self.columns))

    def mirrors_itself(self) -> bool:
        """Whether each tensor is Hermitian in its own sites, which makes the operator so."""
        other = dict(zip(self.rows + self.columns, self.columns + self.rows))
        for array, indices in zip(self.tensors.arrays, self.tensors.indices):
            if any(other.get(index, index) not in indices for index in indices):
                return False
            axes = [indices.index(other[i]) if i in other else a for a, i in enumerate(indices)]
            if (array != array.transpose(axes).conj()).any():
                return False
        return not self.tensors.scale.mantissa.imag


@dataclass(frozen=True, eq=False)
class Networks:
    """A sum of terms on the same sites.

    Attributes:
        terms: Their weights are in their scales.
        smaller: An operator on fewer rows with the same eigenvalues but for zeros, if one is known.
    """

    terms: Sequence[Term]
    smaller: Networks | None = None

    @staticmethod
    def weighted_sum(weights: Scaled, parts: Sequence[Networks]) -> Networks:
        return Networks([term.times(weights[i]) for i, x in enumerate(parts) for term in x.terms])

    @staticmethod
    def product(factors: Sequence[Networks]) -> Networks | None:
        """Multiplied out, unless that gives too many terms or tensors."""
        count = math.prod(len(factor.terms) for factor in factors)
        tensors = sum(max(len(term.tensors.arrays) for term in x.terms) for x in factors)
        if count > _MOST_TERMS or count * tensors > _MOST_TENSORS:
            return None
        return Networks([*map(Term.product, itertools.product(*(x.terms for x in factors)))])

    def partial_trace(self, keep: Sites) -> Networks:
        return Networks([term.partial_trace(keep) for term in self.terms])

    @property
    def size(self) -> int:
        """The number of rows."""
        return math.prod(self.terms[0].tensors.sizes[row] for row in self.terms[0].rows)
