"""Moments, entropies and entanglement tests of a region."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

from kron_trace._api.reporting import optional_bond, optional_probes
from kron_trace._api.run_options import with_run_options
from kron_trace._entanglement.charges import resolved_moments
from kron_trace._entanglement.moments import estimate_moment
from kron_trace._entanglement.mutual import estimate_mutual, with_stored_seed
from kron_trace._entanglement.negativity import estimate_negativity
from kron_trace._entanglement.ppt import PPTTest, run_ppt_test
from kron_trace._entanglement.regions import disjoint_regions, region_of, state_on
from kron_trace._entanglement.spectrum import EntanglementSpectrum, find_spectrum
from kron_trace._operators.coerce import as_engine
from kron_trace._operators.engine import Engine
from kron_trace._operators.named_sites import sites_of
from kron_trace._operators.reduced import ReducedState
from kron_trace._probes.mps import MPSProbes
from kron_trace._results.estimate import Estimate
from kron_trace._results.unreliable import warn_if_unreliable
from kron_trace._running.options import Options, RunOptions
from kron_trace._support.charges import checked_charges
from kron_trace._support.checks import checked_integer, checked_real
from kron_trace._support.notices import warn

_LEAST_SPLIT = 4  # entries, for two sites


def _state(state: Any, dims: Sequence[int] | None) -> Engine:
    """A plain vector that is left as one site has no entanglement to ask about."""
    engine = as_engine(state, dims)
    is_pure = isinstance(engine, ReducedState) and engine.purified.is_whole
    if is_pure and dims is None and len(engine.dims) == 1 and engine.size >= _LEAST_SPLIT:
        warn(
            f"The state was taken as one site of dimension {engine.size}, so it has no "
            "entanglement. Pass dims (--dims), such as (2, 2), to say where a vector's sites are."
        )
    return engine


def _checked_order(order: float) -> float:
    """Of an entropy."""
    if order in (0, math.inf):
        return order
    if checked_real(order, "order") < 0:
        raise ValueError(f"order is {order}. Pass 0, a number above 0, or math.inf.")
    return float(order)


@with_run_options
def moment(
    state: Any,
    order: float,
    sites: Sequence[Any],
    transposed: Sequence[Any] = (),
    method: str = "auto",
    *,
    dims: Sequence[int] | None = None,
    probes: str | MPSProbes | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> Estimate:
    """`tr ρ^order` for the normalised state ρ of a region, partly transposed if asked.

    A query is one probe, or one configuration drawn from the state.

    Args:
        state: An MPS, a network state from quimb, a vector, or a density operator in any form. A
            purification is `kt.partial_trace(psi, over=ancillas)`. It need not be normalised.
        order: Any positive number. Sampling needs a whole one from 2.
        sites: The region: any set of sites, by number or by a quimb network's names.
        transposed: The part of the region that is transposed.
        method: `"exact"`; `"compress"`, which raises a bond until the tolerance is met; `"born"`,
            the best sampler for an MPS or a purification; `"kronecker"`, which serves any state but
            suits only small regions; or `"auto"`, by the predicted cost of the tolerance.
        dims: The site dimensions of a plain vector or matrix.
        probes: For `"kronecker"`, which naming them selects. The default is the complex sphere.
        max_bond: The largest bond that compression may try. With none, it stops after about two
            minutes.
    """
    run = Options.checked(options)
    order, name = checked_real(order, "order", 0), optional_probes(probes)
    rho, norm = region_of(_state(state, dims), sites, transposed)
    estimate = estimate_moment(
        rho, norm, order, method, name, run, None, len(transposed) > 0, optional_bond(max_bond)
    )
    warn_if_unreliable([estimate])
    return estimate


@with_run_options
def renyi_entropy(
    state: Any,
    order: float,
    sites: Sequence[Any],
    base: float = math.e,
    *,
    method: str = "auto",
    dims: Sequence[int] | None = None,
    probes: str | MPSProbes | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> Estimate:
    """The Rényi entropy `log(tr ρ^order) / (1 - order)` of a region.

    Tolerances apply to the entropy. Where only a lower bound is in reach, `value` is that bound and
    prints as one. Other arguments are those of [`moment`][kron_trace.moment].

    Args:
        state: As in `moment`.
        order: 1 is the von Neumann entropy, and 0 the logarithm of the rank. They, `math.inf` and
            fractions cannot be sampled.
        sites: The region.
        base: Of the logarithm; 2 gives bits.
    """
    run = Options.checked(options)
    order = _checked_order(order)
    base, name = checked_real(base, "base", 1), optional_probes(probes)
    rho, norm = region_of(_state(state, dims), sites)
    estimate = estimate_moment(
        rho, norm, order, method, name, run, base, False, optional_bond(max_bond)
    )
    warn_if_unreliable([estimate])
    return estimate


@with_run_options
def entanglement_spectrum(
    state: Any,
    sites: Sequence[Any],
    method: str = "auto",
    *,
    dims: Sequence[int] | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> EntanglementSpectrum:
    """The eigenvalues of a region's normalised state, falling, and the weight that is missing.

    Either tolerance limits the missing weight, and the default is 1e-4. Other arguments are those
    of [`moment`][kron_trace.moment].

    Args:
        state: As in `moment`.
        sites: The region.
        method: `"exact"`; `"compress"`, which finds the largest ones from below; or `"auto"`.
    """
    run = Options.checked(options)
    rho, _ = region_of(_state(state, dims), sites)
    return find_spectrum(rho, method, run, optional_bond(max_bond))


@with_run_options
def mutual_information(
    state: Any,
    a: Sequence[Any],
    b: Sequence[Any],
    order: float = 1,
    base: float = math.e,
    *,
    method: str = "auto",
    dims: Sequence[int] | None = None,
    probes: str | MPSProbes | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> Estimate:
    """`S(a) + S(b) - S(a, b)`, of the Rényi entropies of two regions and of their union.

    Tolerances apply to this difference, so regions that hardly know of each other need `atol`. The
    entropies share the budget, and their checkpoints have `.a`, `.b` and `.ab` added to the name.
    Other arguments are those of [`renyi_entropy`][kron_trace.renyi_entropy].

    Args:
        state: As in `moment`.
        a: Any set of sites.
        b: Another, with no site in common.
        order: 1 is the von Neumann entropy. At other orders the result may be negative.
        base: Of the logarithm; 2 gives bits.
    """
    run, order, bond = Options.checked(options), _checked_order(order), optional_bond(max_bond)
    base, name = checked_real(base, "base", 1), optional_probes(probes)
    operator = _state(state, dims)
    first, second = disjoint_regions(operator, a, b)
    both = tuple(sorted(first + second))
    regions = [state_on(operator, sites) for sites in (first, second, both)]

    def entropy(index: int, part: Options) -> Estimate:
        return estimate_moment(*regions[index], order, method, name, part, base, False, bond)

    run = with_stored_seed(run) if options.get("seed") is None else run
    estimate = estimate_mutual(entropy, order, run)
    warn_if_unreliable([estimate])
    return estimate


@with_run_options
def log_negativity(
    state: Any,
    a: Sequence[Any],
    b: Sequence[Any],
    base: float = math.e,
    *,
    method: str = "auto",
    dims: Sequence[int] | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> Estimate:
    """`log ‖ρ^T‖₁`, where ρ is the state of two regions and one of them is transposed.

    It is positive only if the two are entangled. Tolerances apply to this logarithm, and the
    default is `rtol=0.01` or `atol=0.001`. Where only a lower bound is in reach, `value` is that
    bound and prints as one. Other arguments are those of [`moment`][kron_trace.moment].

    Args:
        state: As in `moment`.
        a: Any set of sites.
        b: Another, with no site in common.
        base: Of the logarithm; 2 gives bits.
        method: `"exact"`; `"compress"`, whose values rise to the true one; or `"auto"`.
        max_bond: Compression diagonalises a matrix with up to its square as rows.
    """
    run, base = Options.checked(options), checked_real(base, "base", 1)
    operator = _state(state, dims)
    first, second = disjoint_regions(operator, a, b)
    estimate = estimate_negativity(
        operator, first, second, base, method, run, optional_bond(max_bond)
    )
    warn_if_unreliable([estimate])
    return estimate


@with_run_options
def ppt_test(
    state: Any,
    sites: Sequence[Any],
    transposed: Sequence[Any],
    method: str = "auto",
    *,
    dims: Sequence[int] | None = None,
    probes: str | MPSProbes | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> PPTTest:
    """Test whether `transposed` is entangled with the rest of `sites`: it is if `p3 < p2²`.

    The arguments are those of [`moment`][kron_trace.moment]. The two moments share the budget, and
    tolerances apply to each. The third moment's checkpoint has `.p3` added to its name.
    """
    run = Options.checked(options)
    rho, norm = region_of(_state(state, dims), sites, transposed)
    test = run_ppt_test(rho, norm, method, optional_probes(probes), run, optional_bond(max_bond))
    warn_if_unreliable([test.margin])
    return test


@with_run_options
def charge_moments(
    state: Any,
    order: int,
    sites: Sequence[Any],
    charges: Sequence[Any] | None = None,
    method: str = "auto",
    *,
    dims: Sequence[int] | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> dict[float, Estimate]:
    """`tr[Π_q ρ^order]` for each total charge q of the region. They add up to the moment.

    Tolerances apply to the largest sector. Other arguments are those of
    [`moment`][kron_trace.moment].

    Args:
        state: As in `moment`.
        order: A whole number. Order 1 gives each charge's probability.
        sites: The region.
        charges: The whole or half charge of each basis state, such as `[0.5, -0.5]`, or one such
            list for each site of the system. The default is 0, 1, 2, ...
        method: `"auto"`, `"exact"`, `"compress"` or `"born"`.
    """
    run = Options.checked(options)
    operator, order = _state(state, dims), checked_integer(order, "order", 1)
    region = sites_of(operator, sites)
    rho, norm = state_on(operator, region)
    listed = checked_charges(charges, operator.dims, region)
    sectors = resolved_moments(rho, norm, order, listed, method, run, optional_bond(max_bond))
    warn_if_unreliable([max(sectors.values(), key=lambda sector: sector.log_abs)])
    return sectors
