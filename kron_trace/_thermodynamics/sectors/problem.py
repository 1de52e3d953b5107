"""A Hamiltonian with its questions, in the forms that the search for symmetries needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kron_trace._operators.engine import Engine
from kron_trace._results.subject import Subject
from kron_trace._support.digest import digest
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array
from kron_trace._symmetries.charges import Label, breach
from kron_trace._symmetries.counting import Census
from kron_trace._symmetries.encoding import MOST_STRINGS, Encoding
from kron_trace._symmetries.permutations import NOISE, Permutation, asymmetry
from kron_trace._symmetries.sectors import Symmetries
from kron_trace._symmetries.strings import Strings
from kron_trace._thermodynamics.questions import Questions
from kron_trace._thermodynamics.sectors.spaces import applied
from kron_trace._vectors.rounded import EPS

SMALL = 2**9  # up to this size, symmetries are not worth looking for
_WIDEST_MPO = 256
_LARGEST_NORM = 1e100


def _strings(operator: Engine, encoding: Encoding, reverse: bool = False) -> Strings | None:
    """The operator's strings, without those that only rounding has made."""
    strings = None
    with np.errstate(over="ignore", invalid="ignore"):
        if set(operator.dims) == {2} and operator.pauli_count <= MOST_STRINGS:
            strings = encoding.of_paulis(operator.paulis)
        elif operator.terms is not None:
            strings = encoding.of_terms(operator.terms, reverse)
        elif operator.mpo_bond <= _WIDEST_MPO:
            strings = encoding.of_cores(operator.mpo, reverse)
    if strings is None or not abs(strings.values).sum() < _LARGEST_NORM:
        return None
    least = EPS * strings.norm / max(len(strings), 1) ** 0.5
    faint = abs(strings.values) <= least
    return (
        strings.take(~faint)
        if abs(strings.values[faint]).sum() <= NOISE * strings.norm
        else strings
    )


@dataclass(frozen=True, eq=False)
class Problem:
    """The permutations are the user's. `conservation` checks them, and the charges."""

    hamiltonian: Engine
    questions: Questions
    permutations: Sequence[Permutation] = ()

    @lazy
    def operators(self) -> list[Engine]:
        """The Hamiltonian, and then the observables."""
        return [self.hamiltonian, *self.questions.observables.values()]

    @lazy
    def subject(self) -> Subject:
        """The Hamiltonian, and the sector if one is fixed."""
        fixed = [(self.questions.charges[name], q) for name, q in self.questions.sector.items()]
        return Subject.of(self.hamiltonian, **({"sector": digest(fixed)} if fixed else {}))

    @lazy
    def asked(self) -> str:
        """A digest of the observables and the charges."""
        observables = [(name, each.digest) for name, each in self.questions.observables.items()]
        charges, units = self.questions.charges, self.questions.units
        return digest(observables, list(charges.items()), *units.items())

    @lazy
    def encoding(self) -> Encoding | None:
        return Encoding.if_possible(self.hamiltonian.dims)

    @lazy
    def strings(self) -> list[Strings | None]:
        """For each operator, where it has them."""
        encoding = self.encoding
        return [_strings(each, encoding) if encoding else None for each in self.operators]

    @lazy
    def labels(self) -> list[Label]:
        """The charges, doubled and raised so that each site's least is zero."""
        charges = self.questions.charges.values()
        return [Label([np.rint(2 * (q - q.min())).astype(int) for q in each]) for each in charges]

    @lazy
    def _least_charges(self) -> Array:
        return np.array([sum(map(np.min, each)) for each in self.questions.charges.values()], float)

    def charges(self, totals: Array) -> Array:
        """`(..., charge)` from the totals of some labels, of which the charges are the first."""
        return np.asarray(totals[..., : len(self.labels)] / 2 + self._least_charges)

    @lazy
    def fixed(self) -> dict[int, int]:
        """The sector, as the totals of the labels at these places."""
        places = {name: i for i, name in enumerate(self.questions.charges)}
        fixed = {places[name]: total for name, total in self.questions.sector.items()}
        return {i: round(2 * (total - self._least_charges[i])) for i, total in fixed.items()}

    @lazy
    def census(self) -> Census | None:
        """Of the charges alone."""
        return Census.of(self.hamiltonian.dims, self.labels)

    @lazy
    def symmetries(self) -> Symmetries | None:
        """The search, if all operators have strings."""
        encoding, own = self.encoding, [each for each in self.strings if each is not None]
        if encoding is None or len(own) < len(self.operators):
            return None
        if encoding.is_full:
            turned = [each.flipped((1 << encoding.bits) - 1) for each in own]
        else:
            found = (_strings(operator, encoding, reverse=True) for operator in self.operators)
            turned = [each for each in found if each is not None]
        if len(turned) < len(own):
            return None
        return Symmetries(encoding, own, turned, self.labels, self.fixed, self.permutations)

    @lazy
    def _breach(self) -> float:
        """A bound on the faint terms that break the named symmetries, and were let pass."""
        if not (self.labels or self.permutations):
            return 0.0
        if (strings := self.strings[0]) is None or (encoding := self.encoding) is None:
            return 0.0
        moved = sum(asymmetry(strings, encoding, p) for p in self.permutations) * strings.norm
        return moved * len(encoding.dims) + sum(
            breach(strings, encoding, q).norm for q in self.labels
        )

    @lazy
    def slack(self) -> float:
        """A bound on the part of the Hamiltonian that sectors leave out."""
        strings = self.strings[0] if self.hamiltonian.size > SMALL else None
        return self._breach + (0.0 if strings is None else NOISE * strings.norm)

    @lazy
    def leaks(self) -> list[float]:
        """That breach times each observable's size. It can move a mean that sectors make zero."""
        places = range(1, len(self.operators))
        return [self._breach and self._breach * self.spread(which) for which in places]

    def spread(self, which: int) -> float:
        """About the standard deviation of an operator's eigenvalues."""
        if (strings := self.strings[which]) is not None:
            return strings.spread
        vector = np.random.default_rng(0).choice([-1.0, 1.0], (1, self.hamiltonian.size))
        return float(np.std(applied(self.operators[which], vector) * vector))
