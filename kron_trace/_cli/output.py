"""Results go to standard output; notes, warnings and errors to standard error."""

import warnings
from collections.abc import Callable
from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import Any, TypeVar

import click

from kron_trace import plot
from kron_trace._cli.options import cluster
from kron_trace._estimators.plan import Plan
from kron_trace._results.boltzmann import QUANTITIES
from kron_trace._results.estimate import Estimate, encoded, summary_rows
from kron_trace._results.stored import document, strict
from kron_trace._running.progress import Interrupted
from kron_trace._support.accuracy import UnreliableWarning
from kron_trace._support.files import replacing
from kron_trace._support.tables import text_table
from kron_trace._thermodynamics.result import Thermal, encoded_thermal, estimates_of

_R = TypeVar("_R", Estimate, Thermal)


def _show(result: Estimate | Thermal, name: str, as_json: bool) -> None:
    """Print a result as a table or as JSON, and its notes on standard error."""
    if isinstance(result, Thermal):
        estimates = estimates_of(result)
        text = document("thermal", encoded_thermal(result, False)) if as_json else str(result)
        source = ", ".join(
            " ".join(row) for row in summary_rows(estimates[0]) if "interval" not in row[0]
        )
        click.echo(f"note: {source}", err=True)
    else:
        estimates = [result]
        rows = summary_rows(result)
        text = (
            document("estimate", encoded(result, False))
            if as_json
            else text_table((name, str(result)), rows)
        )
    click.echo(text)
    doubtful = not all(estimate.reliable and estimate.converged for estimate in estimates)
    for note in result.notes:
        click.echo(f"{'warning' if doubtful else 'note'}: {note}", err=True)


def run_and_show(name: str, estimator: Callable[..., _R], options: dict[str, Any]) -> _R:
    """The result is printed before anything is saved, so that a failed write cannot lose it."""
    as_json, path = options.pop("as_json"), options.pop("save")
    with cluster(options.pop("scheduler")) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", UnreliableWarning)  # its text is among the notes
        try:
            result = estimator(executor=executor, **options)
        except Interrupted as stop:
            _show(stop.result, name, as_json)
            raise
    _show(result, name, as_json)
    if path:
        result.save(path)
    return result


def show_plan(plan: Plan, as_json: bool) -> None:
    rows = [{name: strict(value) for name, value in asdict(row).items()} for row in plan]
    data = {"recommended": plan.recommended, "rows": rows, "notes": plan.notes}
    click.echo(dumps(data, allow_nan=False) if as_json else str(plan))


def new_figure(path: Path) -> Any:
    """Made before the run, so that a missing library or an unknown format costs nothing."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ValueError("--plot needs matplotlib. Run: pip install matplotlib") from None
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot {path} names no image format. End it with .png, .pdf or .svg.")
    return figure


def save_figure(figure: Any, result: Thermal, path: Path) -> None:
    for ax, quantity in zip(figure.subplots(2, 2).flat, QUANTITIES):
        plot.thermal(result, quantity, ax=ax)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
