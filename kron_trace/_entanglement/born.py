"""The replica-swap estimator of a moment, with configurations drawn from the state itself.

Only the sites between the first and last change of role are swept. The sites before them are one
Schmidt index, and those after them are summed exactly, which also lowers the variance.

The plain sample is `r` times an overlap, where r is the shuffled replicas' amplitude over that of
the drawn ones. Shuffling and then reversing the replicas is its own inverse, and turns r into 1/r.
The mean over that pair, weighted by their chances, puts `2r / (1 + r²)` in place of r. That is
unbiased too, varies less, and keeps every sample between -1 and 1.
"""

import numpy as np

from kron_trace._chains.doubled import TRACED, runs
from kron_trace._chains.region import Region
from kron_trace._chains.window import Window
from kron_trace._operators.engine import Engine
from kron_trace._results.intervals import Knowledge
from kron_trace._results.subject import Subject
from kron_trace._running.average import Average, Tallied
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._support.costs import FLOP
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import LOG2, Scaled

_LOG_OF_NOTHING = 1e9  # stands for an amplitude of zero


class BornSamples:
    first_look, least_block = 512, 64
    limit = 1.0  # on the modulus of a sample

    def __init__(self, state: Region, order: int, charges: list[Array] | None = None) -> None:
        """With `charges` for the region's sites, a sample has a column for each total."""
        self._order = order
        self._state: Cores | None = state.cores
        labels = [label % order for label in state.site_labels]
        self.constant = len(set(labels)) == 1 or state.cores.bond == 1  # every sample is then 1
        if charges is None:
            stretches = runs(labels)
            self._start, first, last = stretches[0].stop, labels[0], labels[-1]
            self._stop = max(stretches[-1].start, self._start)
        else:  # the whole region must be drawn, to know its charge
            self._start, self._stop, first, last = (
                state.keep[0],
                state.keep[-1] + 1,
                TRACED,
                TRACED,
            )
        self._shifts = [(label - first) % order for label in labels[self._start : self._stop]]
        self._last_shift = (last - first) % order
        self._charges = {site - self._start: q for site, q in zip(state.keep, charges or ())}
        self.totals = possible_totals(charges or [])
        flops = 2 if state.dtype.kind == "f" else 8
        cores = state.cores.arrays[self._start : self._stop]
        sweep = sum(
            core.size * flops * FLOP + core[0].size * costs.BORN_ENTRY + costs.BORN_SITE
            for core in cores
        )
        self.seconds = costs.BORN_OVERHEAD * order * (sweep + costs.SWEEP_SITE)

    @lazy
    def _window(self) -> Window:
        assert self._state is not None
        return Window.of(self._state, self._start, self._stop)

    def prepared(self) -> "BornSamples":
        """Do the set-up once, and drop what the workers do not need."""
        _, self._state = self._window, None
        return self

    def __call__(self, rng: np.random.Generator, count: int) -> Scaled:
        """Samples of the moment, with the axes (sample, total charge) if there are charges."""
        from kron_trace._entanglement.born_kernel import branch

        schmidt, shape = self._window.schmidt, (count, self._order)
        drawn = rng.choice(len(schmidt), shape, p=schmidt**2)
        used, nodes = np.unique(drawn.ravel(), return_inverse=True)
        nodes = np.array([nodes.reshape(shape)] * 2)
        vectors, logs = np.eye(len(schmidt))[used], np.log(schmidt[used])
        outcomes, charge = np.empty(shape, np.int64), np.zeros(shape)
        for site, (core, shift) in enumerate(zip(self._window.cores, self._shifts)):
            children = (vectors @ core.reshape(len(core), -1)).reshape(
                len(vectors), *core.shape[1:]
            )
            vectors, logs = branch(
                children.view(float), logs, nodes, shift, rng.random(shape), outcomes
            )
            vectors = vectors.view(children.dtype)
            if site in self._charges:
                charge += self._charges[site][outcomes]
        owners, copies = np.roll(nodes[0], -self._last_shift, axis=1), nodes[1]
        overlaps = np.vecdot(vectors[owners], vectors[copies]).prod(1).real
        log_ratio = np.minimum(abs((logs[copies] - logs[owners]).sum(1)), _LOG_OF_NOTHING)
        samples: Scaled = Scaled.from_log(LOG2 - np.logaddexp(log_ratio, -log_ratio)) * overlaps
        if not self._charges:
            return samples
        shares: Array = (charge[..., None] == self.totals).mean(1)
        return samples.reshape(-1, 1) * Scaled.of(shares)


def possible_totals(charges: list[Array]) -> Array:
    """Every total that the sites' charges could add up to, in rising order."""
    totals = np.zeros(1)
    for local in charges:
        totals = np.unique(np.add.outer(totals, local))
    return totals


def least_moment(state: Region, order: int) -> float:
    """Only an odd moment of a partial transpose can be negative."""
    return 0.0 if state.psd or order % 2 == 0 else -1.0


def purified(rho: Engine) -> Region:
    if (state := rho.purified) is None:
        raise ValueError(
            f"Born sampling needs an MPS or a purification, and {rho!r} is neither. "
            "Use method='kronecker'."
        )
    return state


def born_job(rho: Engine, order: int, options: Options) -> Average:
    """The run that samples `tr ρ^order` from the state's own configurations."""
    state = purified(rho)
    samples = BornSamples(state, order).prepared()
    return Average(
        operator=rho,
        subject=Subject.of(rho, method="born", probes=None, order=order),
        options=options,
        sample=Tallied(samples, limit=samples.limit),
        seconds=samples.seconds,
        price=order,
        first_look=samples.first_look,
        least_block=samples.least_block,
        knowledge=Knowledge(
            Scaled.of(0.0) if samples.constant else None, floor=least_moment(state, order)
        ),
    )
