"""Exact traces: by contraction where there is structure, else from the whole diagonal."""

from kron_trace._operators.engine import Engine
from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, estimate_of
from kron_trace._running.options import Options
from kron_trace._support.accuracy import listening
from kron_trace._support.checks import count_text
from kron_trace._support.costs import LONGEST
from kron_trace._support.memory import TooLargeError
from kron_trace._support.routes import Route, outlook
from kron_trace._vectors.scaled import Scaled


def require_affordable(route: Route[object], operator: Engine, what: str, remedy: str) -> None:
    if route.seconds > LONGEST:
        if isinstance(refusal := operator.refusal(what), TooLargeError):
            raise refusal
        cost = outlook(route.seconds)
        raise TooLargeError(f"Computing {what} of {operator!r} would {cost}. {remedy}")


def exact(operator: Engine, options: Options, notes: tuple[str, ...] = ()) -> Estimate:
    """The trace by the operator's cheapest route, unless that is out of reach."""
    queries = operator.size if operator.opaque else 0
    if queries > (options.queries or queries):
        raise ValueError(
            f"The exact trace of a black box takes {count_text(queries)} queries, but the budget "
            f"is {options.queries}. Raise it, or use method='auto'."
        )
    route = operator.trace_route()
    if not options.queries or not operator.opaque:
        require_affordable(route, operator, "the exact trace", "Use method='auto' to sample.")
    with listening() as accuracy:
        value = route.run()
    operator.count(queries)
    value = value.real if operator.real_trace else value * (1 + 0j)
    error = abs(value) * accuracy.error
    return estimate_of(
        Digits.exact(value) if accuracy.converged else Digits.around(value, error, error, error),
        confidence=options.confidence,
        error_source="exact" if accuracy.converged else "truncation",
        method="exact",
        reliable=accuracy.converged,
        notes=notes if accuracy.converged else (*notes, accuracy.note),
        queries=queries,
    )


def exact_value(operator: Engine, what: str, remedy: str) -> Scaled:
    """The trace, where it is needed as a step towards something else."""
    route = operator.trace_route()
    require_affordable(route, operator, what, remedy)
    return route.run()


def exact_estimate(value: Scaled, options: Options, notes: tuple[str, ...]) -> Estimate:
    digits = Digits.exact(value)
    return estimate_of(
        digits, confidence=options.confidence, error_source="exact", method="exact", notes=notes
    )
