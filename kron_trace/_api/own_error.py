"""The step that adds an operator's own error to the result of any function and any method.

It calls the function again on the operator's coarser twins, so it needs to know none of them.
"""

import contextlib
import copy
import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

from kron_trace._api.endings import amended
from kron_trace._entanglement.ppt import PPTTest
from kron_trace._entanglement.spectrum import EntanglementSpectrum
from kron_trace._operators.coarser import (
    FINER_MPO,
    QUICK,
    TWIN_SAFETY,
    WORST_TRUNCATION,
    coarser_of,
)
from kron_trace._operators.engine import Coarser, Engine, engine_behind
from kron_trace._results.estimate import Estimate, digits_of
from kron_trace._results.evidence import Systematic
from kron_trace._results.proofs import within_proof
from kron_trace._results.systematic import widened
from kron_trace._results.text import plain
from kron_trace._results.unreliable import holding_warnings, warn_if_unreliable
from kron_trace._running.options import Options
from kron_trace._running.progress import salvaging
from kron_trace._support.accuracy import NOTICEABLE, listening, report
from kron_trace._thermodynamics.result import (
    Thermal,
    estimates_of,
    widened_thermal,
)
from kron_trace._vectors.scaled import Scaled

_PILOT_QUERIES = 512
_PILOT_SHARE = 8
_UNCHECKED = "Interrupted before the interval allowed for the truncation behind the operator."


@dataclass(frozen=True)
class Call:
    """A public estimating function with its arguments by name. The first is the operator."""

    function: Callable[..., Any]
    arguments: dict[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Any], bound: inspect.BoundArguments) -> "Call":
        bound.apply_defaults()
        # An iterator of sites must serve the twins too. An operator may only look like one.
        first, *others = bound.arguments.items()
        listed = {k: list(v) if isinstance(v, Iterator) else v for k, v in others}
        return cls(function, dict([first]) | listed)

    @property
    def operator(self) -> Engine | None:
        return engine_behind(next(iter(self.arguments.values())))

    @property
    def is_trace(self) -> bool:
        return self.function.__name__ == "trace"

    @property
    def is_never_negative(self) -> bool:
        """An entropy or a negativity, or the one mutual information that is subadditive."""
        mutual = self.function.__name__ == "mutual_information"
        return self.arguments["order"] == 1 if mutual else "base" in self.arguments

    def but(self, **changes: Any) -> "Call":
        """With those of these arguments that the function takes."""
        return replace(self, arguments={k: changes.get(k, v) for k, v in self.arguments.items()})

    def on(self, engine: Engine) -> "Call":
        return self.but(**{next(iter(self.arguments)): engine})

    def __call__(self) -> Any:
        return self.function(**self.arguments)


def with_own_error(call: Call) -> Any:
    """The call's result, with any truncation behind its operator and any error of its queries."""
    result = None

    def so_far(inner: Any) -> Any:
        """What a twin has so far is not the user's result."""
        found = inner if result is None else result
        if found is None or not coarser_of(call.operator):
            return found
        found = amended(found, _UNCHECKED, reliable=False, converged=False)
        return replace(found, entangled=False) if isinstance(found, PPTTest) else found

    with holding_warnings(), salvaging(so_far):
        result = _heeding_queries(call)
        if coarser := coarser_of(call.operator):
            result = _heeding_truncation(call, result, coarser)
    warn_if_unreliable(_estimates(result))
    return result


def _estimates(result: Any) -> list[Estimate]:
    """The last of them shows how all were made."""
    if isinstance(result, PPTTest):
        return [result.p2, result.p3, result.margin]
    if isinstance(result, Thermal):
        return estimates_of(result)
    if isinstance(result, dict):
        return list(result.values())
    return [result] if isinstance(result, Estimate) else []


def _rebuilt(result: Any, estimates: Sequence[Estimate]) -> Any:
    if isinstance(result, PPTTest):
        p2, p3, margin = estimates
        clear = margin.reliable and bool(digits_of(margin).low.mantissa > 0)
        return replace(result, p2=p2, p3=p3, margin=margin, entangled=result.entangled and clear)
    if isinstance(result, Thermal):
        return widened_thermal(result, estimates)
    return dict(zip(result, estimates)) if isinstance(result, dict) else estimates[0]


def _is_sampled(estimate: Estimate) -> bool:
    return estimate.error_source in ("sample", "exact-variance", "variance-bound")


def _sensitivities(call: Call, result: Any) -> list[Scaled]:
    """How far each estimate moves at least, for each unit of the operator's relative error."""
    sizes = [abs(digits_of(estimate).value) for estimate in _estimates(result)]
    if isinstance(result, PPTTest):
        return [sizes[0] * 2, sizes[1] * 3, sizes[1] * 3]
    if isinstance(result, Thermal) or "base" in call.arguments:
        return [size + 1 for size in sizes]  # a logarithm keeps its error where it is zero
    # Weight leaks between charge sectors, so the largest sets the scale of each.
    largest = max(sizes, key=lambda size: float(size.log_abs()))
    return [largest * call.arguments.get("order", 1)] * len(sizes)


def _heeding_queries(call: Call) -> Any:
    """Samplers listen for inexact queries themselves. This listens for every other method."""
    with listening() as accuracy:
        result = call()
    if not (estimates := _estimates(result)):
        report(accuracy)
        return result
    pilot_only = _is_sampled(estimates[-1]) and not isinstance(result, Thermal)
    if accuracy.converged and (accuracy.error <= NOTICEABLE or pilot_only):
        return result
    widths = (size * accuracy.error for size in _sensitivities(call, result))
    errors = (Systematic(width, accuracy.converged, (accuracy.note,)) for width in widths)
    return _rebuilt(result, list(map(widened, estimates, errors)))


def _heeding_truncation(call: Call, result: Any, coarser: Coarser) -> Any:
    """The result widened by the truncation, and judged again against the user's tolerance."""
    lead = f"The operator rests on an MPO whose truncation_error is {coarser.error:.1g}"
    if isinstance(result, EntanglementSpectrum):
        return _widened_spectrum(call, result, coarser, lead)
    if not _estimates(result):
        return replace(result, notes=(*result.notes, f"{lead}. This result leaves that out."))
    with listening():  # what the twins' queries report is not about the operator
        widths, reliable = _widths(call, result, coarser)
    doubt = f"{lead}, and what that truncation does to this result cannot be told. {FINER_MPO}"
    notes = (f"{lead}. The interval holds ±{plain(w, 2)} for that truncation." for w in widths)
    errors = [Systematic(w, reliable, (n if reliable else doubt,)) for w, n in zip(widths, notes)]
    wide = _within_tolerance(call, result, errors)
    if call.is_never_negative:
        wide = [within_proof(each, Scaled.of(0.0), Scaled.of(math.inf)) for each in wide]
    return _rebuilt(result, wide)


def _widened_spectrum(
    call: Call, found: EntanglementSpectrum, coarser: Coarser, lead: str
) -> EntanglementSpectrum:
    """`missing` grows by how far the truncation may have moved any eigenvalue."""
    width = coarser.error * float(found.values.max(initial=0))
    for twin, factor in zip(coarser.twins, coarser.factors):
        with listening(), contextlib.suppress(ValueError):  # a twin may be too coarse for a state
            theirs = call.but(progress=False).on(_stand_in(twin, cast(Engine, call.operator)))()
            pairs = itertools.zip_longest(found.values, theirs.values, fillvalue=0.0)
            width = max(width, max(abs(a - b) for a, b in pairs) * TWIN_SAFETY / factor)
    missing = float(found.missing + width)
    notes = [f"{lead}. Each eigenvalue may be off by ±{width:.2g} for that, as missing allows."]
    tolerance = max(call.arguments["rtol"] or 0, call.arguments["atol"] or 0) or 1
    met = missing <= tolerance and coarser.error < WORST_TRUNCATION
    notes += [f"That keeps the tolerance from being met. {FINER_MPO}"] * (
        found.converged and not met
    )
    return replace(
        found, missing=missing, converged=found.converged and met, notes=(*found.notes, *notes)
    )


def _within_tolerance(call: Call, result: Any, errors: list[Systematic]) -> list[Estimate]:
    """The widened estimates. A compression that left no room for the errors is taken further."""
    estimates = _estimates(result)
    wide = list(map(widened, estimates, errors))
    options = Options(rtol=call.arguments["rtol"] or None, atol=call.arguments["atol"] or None)
    judged = len(result.betas) if isinstance(result, Thermal) else len(estimates)
    lead = max(range(judged), key=lambda i: estimates[i].log_abs)
    excess = options.excess(wide[lead])
    if excess <= 1 or not wide[lead].reliable:
        return wide
    room = 1 - excess + options.excess(estimates[lead])
    if room > 0 and not estimates[lead].converged:
        return wide  # the method has already said why
    if room > 0 and estimates[lead].method == "compress":
        rtol, atol = (tolerance and tolerance * room for tolerance in (options.rtol, options.atol))
        finer = call.but(rtol=rtol, atol=atol, method="compress", seed=estimates[lead].seed)
        wide = list(map(widened, _estimates(_heeding_queries(finer)), errors))
    note = f"The operator's own error keeps the tolerance from being met. {FINER_MPO}"
    return [options.concluded(each, options.excess(wide[lead]) <= 1, note) for each in wide]


def _widths(call: Call, result: Any, coarser: Coarser) -> tuple[list[Scaled], bool]:
    """What the truncation may have done to each estimate, and whether that can be trusted."""
    operator, estimates = cast(Engine, call.operator), _estimates(result)
    again = _repeat(call, estimates[-1], operator)
    same = not _is_sampled(estimates[-1]) and again.arguments["method"] == estimates[-1].method
    originals = estimates if same else _estimates(again.on(_stand_in(operator, operator))())
    changes, crossed = [], False
    growth = min(call.arguments.get("order", 1), 1)  # a root of a small eigenvalue is steep
    for twin, factor in zip(coarser.twins[::-1], coarser.factors[::-1]):
        found = _changes(again.on(_stand_in(twin, operator)), originals)
        # Near a singularity, which a twin with no answer has crossed, no change is in proportion.
        changes += [[c * (TWIN_SAFETY / (1 if crossed else factor**growth)) for c in found]] * bool(
            found
        )
        crossed = not found
        if found and again.arguments["method"] == "compress":
            break  # a finer twin would take as long as the result itself did
    if call.is_trace and coarser.bare:
        result = _repeat(call, estimates[-1], coarser.bare).on(coarser.bare)()
    least = coarser.error * (1 if changes else TWIN_SAFETY)
    # An error e that lands on an empty level adds e log(1/e) to an entropy, as in Fannes's bound.
    steep = "base" in call.arguments and call.arguments.get("order", 1) <= 1
    slope = max(-math.log(coarser.error), 0) if steep else 0.0
    floors = [(size + slope) * least for size in _sensitivities(call, result)]
    widths = [max(each, key=lambda w: float(w.log_abs())) for each in zip(floors, *changes)]
    # With no twin left, an exact method may still have sized it from negative eigenvalues.
    sized = estimates[-1].method == "exact" and estimates[-1].error_source == "truncation"
    return widths, (bool(changes) or sized) and coarser.error < WORST_TRUNCATION


def _repeat(call: Call, estimate: Estimate, engine: Engine) -> Call:
    """How to ask again. A sampler gets a short run on fixed probes, so that its noise cancels."""
    call = call.but(checkpoint=None, progress=False, seed=estimate.seed or 0)
    if call.is_trace and not engine.opaque and engine.trace_route().seconds <= QUICK:
        return call.but(method="exact", probes=None, split=None, max_bond=None)
    if not _is_sampled(estimate):
        return call.but(method=estimate.method)
    queries = min(estimate.queries, max(_PILOT_QUERIES, estimate.queries // _PILOT_SHARE))
    if estimate.probes == "aligned":  # fitting them takes an unknown part of the budget
        queries = estimate.queries
    pilot = call.but(queries=queries, rtol=None, atol=None)
    return pilot.but(method=estimate.method, probes=estimate.probes)


def _stand_in(engine: Engine, operator: Engine) -> Engine:
    """A copy with the operator's promises, whose queries are not counted as the operator's."""
    known, stand_in = vars(operator), copy.copy(engine)
    stand_in.promise(hermitian=known.get("hermitian", False), psd=known.get("psd", False))
    return stand_in


def _changes(call: Call, originals: Sequence[Estimate]) -> list[Scaled]:
    """How far a twin's estimates are from the originals; none if it is too coarse to have any."""
    try:
        estimates = _estimates(call())
    except ValueError:  # such as a negative eigenvalue under a logarithm
        if cast(Engine, call.operator).opaque:  # it may be the user's own
            raise
        return []
    pairs = zip(estimates, originals, strict=True)
    return [abs(digits_of(ours).value + digits_of(theirs).value * -1) for ours, theirs in pairs]
