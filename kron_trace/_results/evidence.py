"""What a result keeps so that it can be merged with others."""

from dataclasses import dataclass
from typing import NamedTuple

from kron_trace._results.boltzmann import Boltzmann
from kron_trace._results.intervals import Knowledge
from kron_trace._results.subject import Subject
from kron_trace._results.tally import Tally
from kron_trace._vectors.scaled import Scaled


class Systematic(NamedTuple):
    """An error that every run of the problem shares."""

    width: Scaled  # what it adds to each side of the interval
    reliable: bool = True
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Evidence:
    subject: Subject
    seeds: tuple[int, ...]
    tally: Tally | None = None  # where the samples are independent, and so can be pooled
    knowledge: Knowledge | None = None
    entropy: tuple[float, float] | None = None  # the order and base, if the samples are a moment's
    sums: Boltzmann | None = None  # for a thermal quantity, which is a function of them
    systematic: Systematic | None = None  # which the result's interval already holds
