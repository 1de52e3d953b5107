"""Regions of a wide network: anything from a small one's matrix, and whole orders by replicas."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from kron_trace._entanglement.entropies import entropy_of
from kron_trace._entanglement.exact import can_sample, of_a_state
from kron_trace._entanglement.sectors import excess_of_largest, sectors_of_basis
from kron_trace._entanglement.wide_states import checked_density, doubt_of
from kron_trace._estimators.networks import NetworkLadder, trace_of
from kron_trace._networks.operators import Networks
from kron_trace._operators.engine import Engine
from kron_trace._operators.networked import networks_of
from kron_trace._operators.words import surely_hermitian
from kron_trace._results.estimate import Estimate, digits_of
from kron_trace._results.proofs import at_least_as_wide, within_proof
from kron_trace._results.settling import Reading
from kron_trace._running.ladder import Ladder
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.matrices import transposed_matrix
from kron_trace._vectors.scaled import Scaled
from kron_trace._vectors.spectrum import Spectrum

_LARGEST_REGION = 2**12  # rows
_SMALL_REGION = 2**6  # up to which replicas are never the better way
_MOST_REPLICAS = 16
WHAT_COMPRESSES = (
    f"Compression gives any order for a network's region of up to {_LARGEST_REGION} rows, and low "
    "whole orders for a larger one."
)

# From a Hermitian matrix of unit trace and the error that it may have, to a row of quantities.
Quantities = Callable[[Array, float], Scaled]


class MatrixLadder(NetworkLadder):
    """Quantities of a small region's normalised matrix.

    Args:
        region: The reduced state, of any trace.
        hermitian: Whether that is known, so that it needs no check.
        quantities: What is wanted.
        logarithmic: Whether their errors are absolute, as an entropy's is, and not relative.
    """

    def __init__(
        self, region: Networks, hermitian: bool, quantities: Quantities, logarithmic: bool
    ) -> None:
        super().__init__(region)
        self._size, self._hermitian = region.size, hermitian
        self._quantities, self._logarithmic = quantities, logarithmic

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        """Rounding is judged by the effect of as much noise again."""
        (found,) = self.matrices(bond, run, rng)
        matrix, doubt = checked_density(found, self._hermitian), doubt_of(found)
        noise = rng.normal(0, found.noise / self._size, matrix.shape)
        values, shaken = (
            self._quantities(x / x.trace().real, doubt) for x in (matrix, matrix + noise + noise.T)
        )
        units = Scaled.of(np.ones(values.mantissa.shape)) if self._logarithmic else abs(values)
        errors = abs(shaken + values * -1) + units * (found.noise / abs(matrix.trace()))
        count = len(values.mantissa)
        return [self.reading(values[i], errors[i], found.cut, units[i]) for i in range(count)]

    def seconds(self, bond: int) -> float:
        return super().seconds(bond) + 2 * 16 * self._size**3 * costs.EIGENVALUES

    def bytes(self, bond: int) -> float:
        return super().bytes(bond) + 6 * 16 * self._size**2


class _ReplicaLadder(NetworkLadder):
    """`tr ρ^order / (tr ρ)^order` from two closed networks, or with `base` its entropy."""

    def __init__(self, region: Networks, power: Networks, order: int, base: float | None) -> None:
        super().__init__(power.partial_trace(()), region.partial_trace(()))
        self._order, self._base = order, base

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        ring, state = self.matrices(bond, run, rng)
        norm = checked_density(state, hermitian=True).trace().real
        unit = (state.unit * norm) ** self._order
        moment = trace_of(ring).real / unit
        rounding = abs(ring.unit * ring.noise / unit)
        rounding += abs(moment) * (self._order * state.noise / abs(norm))
        cut = ring.cut + self._order * state.cut
        if self._base is None:
            return [self.reading(moment, rounding, cut, moment, closed=True)]
        if not moment.mantissa or (cut == 0 and moment.mantissa < 0):
            raise ValueError(_not_positive(self._order))
        slope = Scaled.of(1 / ((1 - self._order) * math.log(self._base)))
        entropy = slope * moment.log_abs()
        return [self.reading(entropy, abs(slope * rounding / moment), cut, slope, closed=True)]


def _not_positive(order: float) -> str:
    return f"The moment of order {order:g} is not positive, so this is not a state. Check it."


def _moment(order: float, base: float | None, transposed: bool) -> Quantities:
    """Whole orders take the eigenvalues as they are, and others those of the nearest state."""

    def whole(matrix: Array, doubt: float) -> Scaled:
        values = np.linalg.eigvalsh(matrix)
        top = abs(values).max()
        moment = Scaled.from_log(order * math.log(top)) * float(
            np.sum((values / top) ** int(order))
        )
        if base is None:
            return moment.reshape(1)
        if not moment.mantissa or (moment.mantissa < 0 and not doubt):
            raise ValueError(_not_positive(order))
        return Scaled.of([moment.log_abs() / ((1 - order) * math.log(base))])

    def other(matrix: Array, doubt: float) -> Scaled:
        entropy = entropy_of(Spectrum.of_gram(matrix, Scaled.of(1.0)), order)
        if entropy.least < -doubt:
            of_a_state(entropy, order, transposed)
        if base is None:
            return Scaled.from_log([(1 - order) * entropy.value])
        return Scaled.of([entropy.value / math.log(base)])

    return whole if can_sample(order) else other


def _narrower(rho: Engine) -> Networks | None:
    """The region, or the rest of a pure state. A chain has better ladders, with proofs."""
    if (region := networks_of(rho)) is None or rho.purified:
        return None
    return region.smaller or region


def network_ladders(
    rho: Engine, order: float, base: float | None, transposed: bool = False
) -> Iterator[Ladder]:
    """Each has one quantity: `tr ρ^order` of the normalised state, or with `base` the entropy."""
    if not order or (region := _narrower(rho)) is None:  # no truncation keeps a rank
        return
    if region.size <= _LARGEST_REGION:
        moment = _moment(order, base, transposed)
        yield MatrixLadder(region, surely_hermitian(rho), moment, base is not None)
    replicated = can_sample(order) and order <= _MOST_REPLICAS and region.size > _SMALL_REGION
    if replicated and (power := Networks.product([region] * int(order))):
        yield _ReplicaLadder(region, power, int(order), base)


def negativity_ladders(rho: Engine, transposed: Sites, unit: float) -> Iterator[Ladder]:
    """Each has one quantity: `unit` times the logarithm of the partial transpose's trace norm."""

    def negativity(matrix: Array, doubt: float) -> Scaled:
        values = np.linalg.eigvalsh(transposed_matrix(matrix, rho.dims, transposed))
        return Scaled.of([unit * math.log1p(-2 * values[values < 0].sum())])

    if (region := networks_of(rho)) and not rho.purified and rho.size <= _LARGEST_REGION:
        yield MatrixLadder(region, surely_hermitian(rho), negativity, True)


class _SectorsLadder(MatrixLadder):
    """All sectors come from one matrix, so a rare one is no better known than the largest."""

    def amended(self, estimates: list[Estimate]) -> list[Estimate]:
        largest = max(estimates, key=lambda estimate: estimate.log_abs)
        half, ends = digits_of(largest).reach[1], (Scaled.of(0.0), Scaled.of(math.inf))
        judged = (replace(e, reliable=e.reliable and largest.reliable) for e in estimates)
        return [within_proof(at_least_as_wide(estimate, half), *ends) for estimate in judged]

    def excess(self, estimates: list[Estimate], options: Options) -> float:
        return excess_of_largest(estimates, options)


def sector_ladders(rho: Engine, order: int, charges: list[Array]) -> Iterator[Ladder]:
    """Each has a quantity for each possible total charge q: `tr[Π_q ρ^order]`."""

    def sectors(matrix: Array, doubt: float) -> Scaled:
        diagonal = np.linalg.matrix_power(matrix, order).diagonal().real
        return Scaled.of(np.bincount(sectors_of_basis(charges), diagonal))

    if (region := networks_of(rho)) and not rho.purified and rho.size <= _LARGEST_REGION:
        yield _SectorsLadder(region, surely_hermitian(rho), sectors, False)


class SpectrumLadder(MatrixLadder):
    """The eigenvalues, falling. Either tolerance limits the weight that `floors` leaves out."""

    @classmethod
    def of(cls, rho: Engine) -> Iterator["SpectrumLadder"]:
        def eigenvalues(matrix: Array, doubt: float) -> Scaled:
            return Scaled.of(np.linalg.eigvalsh(matrix)[::-1])

        if (region := _narrower(rho)) and region.size <= _LARGEST_REGION:
            yield cls(region, surely_hermitian(rho), eigenvalues, True)

    @staticmethod
    def floors(estimates: Sequence[Estimate]) -> tuple[Array, float]:
        """The positive lower ends, falling, and a weight that reaches every upper end."""
        low, high = np.array([estimate.interval for estimate in estimates]).T
        low = np.minimum.accumulate(np.maximum(low, 0))
        return low[low > 0], max(1 - low.sum(), (high - low).max())

    def excess(self, estimates: list[Estimate], options: Options) -> float:
        if not all(estimate.reliable for estimate in estimates):
            return math.inf
        return self.floors(estimates)[1] / max(options.rtol or 0, options.atol or 0)
