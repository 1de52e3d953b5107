"""Thermodynamics of a Hamiltonian."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from kron_trace._api.endings import amended
from kron_trace._api.reporting import optional_bond
from kron_trace._api.run_options import with_run_options
from kron_trace._chains.truncation import Limits
from kron_trace._operators.coerce import as_engine, require_hermitian
from kron_trace._results.unreliable import warn_if_unreliable
from kron_trace._running.checkpoint import stored_without
from kron_trace._running.options import Options, RunOptions
from kron_trace._running.progress import salvaging
from kron_trace._support.accuracy import UnreliableWarning
from kron_trace._support.blas import one_blas_thread
from kron_trace._support.checks import checked_integer, checked_real
from kron_trace._support.user_code import raising_theirs
from kron_trace._symmetries.permutations import Permutation
from kron_trace._thermodynamics.choice import thermodynamics
from kron_trace._thermodynamics.gibbs import GibbsMPO, gibbs_mpo
from kron_trace._thermodynamics.questions import Questions, multipliable
from kron_trace._thermodynamics.result import Thermal, background_of, estimates_of, on_background
from kron_trace._thermodynamics.sectors.problem import Problem
from kron_trace._thermodynamics.truncated_observables import truncations

_GIBBS_BOND = 128
_OWN_OPTIONS = {"steps": "lanczos", "deflate": "lanczos", "max_bond": "gibbs"}


@with_run_options
def thermal(
    H: Any,
    betas: Any,
    *,
    observables: Mapping[str, Any] | None = None,
    charges: Mapping[str, Sequence[Any]] | None = None,
    sector: Mapping[str, float] | None = None,
    symmetries: Iterable[Sequence[int]] | None = None,
    method: str = "auto",
    dims: Sequence[int] | None = None,
    steps: int | None = None,
    deflate: int | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> Thermal:
    """log Z, energy, entropy, heat capacity and any observables, at every temperature at once.

    A query is one Lanczos run from a random vector in each symmetry sector. Tolerances apply to
    log Z at every β, and the default is `atol=0.01`.

    Args:
        H: A Hermitian operator.
        betas: One inverse temperature or several, none negative.
        observables: Operators by name, whose means are wanted. They need not commute with H.
        charges: Conserved sums over sites, by name. Each is the whole or half charge of every
            basis state, such as `[0.5, -0.5]`, or one such list for each site.
        sector: The totals of some of those charges. The others are summed over.
        symmetries: Permutations of the sites that keep H, besides those that it finds itself.
            Entry i of each is where site i goes.
        method: `"exact"` diagonalises, `"lanczos"` samples state vectors, and `"gibbs"` cools an
            MPO. `"auto"` takes the one that is predicted to be cheapest.
        dims: The site dimensions of a plain matrix.
        steps: Lanczos steps for each vector. By default, enough for the largest β.
        deflate: How many of the lowest states to treat exactly. By default, as many as pay.
        max_bond: Caps the bond of `"gibbs"`, which otherwise rises until the tolerance is met.
    """
    run, operator = Options.checked(options), as_engine(H, dims)
    in_units = not stored_without(run.checkpoint, "units")  # a run resumes as it was begun
    questions = Questions.checked(operator, betas, observables, charges, sector, in_units)
    require_hermitian(operator, "A Hamiltonian")
    if questions.observables or questions.charges:
        operator = multipliable(operator, "H")
    problem = Problem(operator, questions, _permutations(symmetries, len(operator.dims)))
    cut, units = truncations(questions), questions.units

    def heeded(found: Thermal | None) -> Any:
        if found is None or not (cut or units):
            return found
        return on_background(found, background_of(found)._replace(truncations=cut, units=units))

    with salvaging(heeded):
        found = thermodynamics(
            problem,
            method,
            run,
            None if steps is None else checked_integer(steps, "steps", 2),
            None if deflate is None else checked_integer(deflate, "deflate", 0),
            optional_bond(max_bond),
        )
    result: Thermal = heeded(found)
    warn_if_unreliable(estimates_of(result))
    given = {"steps": steps, "deflate": deflate, "max_bond": max_bond}
    for name, owner in _OWN_OPTIONS.items():
        if given[name] is not None and method not in ("auto", owner):
            result = amended(result, f"The {method} method ignores {name}, which is for {owner}.")
    return result


def _permutations(symmetries: Any, sites: int) -> list[Permutation]:
    listed = (
        list(symmetries) if np.iterable(symmetries) else [symmetries] * (symmetries is not None)
    )
    arrays = [np.array(list(each) if np.iterable(each) else each, object) for each in listed]
    for i, array in enumerate(arrays):
        if array.shape != (sites,) or set(array.tolist()) != set(range(sites)):
            raise ValueError(
                f"symmetries[{i}] is not a permutation of the {sites} sites. Pass a list of lists, "
                f"each with the numbers 0 to {sites - 1} once."
            )
    return [tuple(map(int, array)) for array in arrays]


@raising_theirs
@one_blas_thread()
def gibbs(
    H: Any,
    beta: float,
    max_bond: int | None = None,
    *,
    cutoff: float = 1e-8,
    dims: Sequence[int] | None = None,
) -> GibbsMPO:
    """`exp(-beta H)` as an MPO, not normalised, with its `truncation_error`.

    It warns if the result breaks a proven bound, as when truncation has lost a phase.

    Args:
        H: A Hermitian operator with an MPO form, such as a Pauli sum on a chain.
        beta: The inverse temperature.
        max_bond: The largest bond that is kept. The default is 128.
        cutoff: The share of the Frobenius norm that may be dropped at each bond.
        dims: The site dimensions of a plain matrix.
    """
    bond = checked_integer(_GIBBS_BOND if max_bond is None else max_bond, "max_bond", 1)
    limits = Limits(checked_real(cutoff, "cutoff", 0, 1), bond)
    result, doubt = gibbs_mpo(as_engine(H, dims), checked_real(beta, "beta"), limits)
    if doubt:
        warnings.warn(doubt, UnreliableWarning, stacklevel=4)  # above both decorators
    return result
