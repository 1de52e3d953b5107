"""The order of an exact contraction, searched for no longer than it is worth."""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kron_trace._support import costs
from kron_trace._support.costs import FLOP, PASS, as_float
from kron_trace._support.planning import spend_on_planning

_MANY_TENSORS = 64  # from which a search takes long enough to try quicker orders first
_TRIALS = 16
_WORTH_POLISHING = 1e6  # operations
_HOPELESS = 1e16  # operations, which no polishing brings within reach
_SEARCH_GAIN = 1e3  # the most that a search gains on those orders
_POLISH_GAIN = 30
_LATTICE_GAIN = 30  # of a sweep on the greedy order, which shows that more of those are no use


class Plan(NamedTuple):
    """The pairs to contract. Each result takes the next number after those of the inputs."""

    pairs: Sequence[Sequence[int]]
    operations: float
    written: float
    entries: int  # of the largest tensor

    @property
    def seconds(self) -> float:
        return 8 * self.operations * FLOP + 4 * self.written * PASS


@dataclass(frozen=True)
class Shape:
    """A network without its arrays."""

    inputs: Sequence[tuple[str, ...]]
    output: tuple[str, ...]
    sizes: Mapping[str, int]

    def _ends(self) -> Counter[str]:
        return Counter(index for indices in (*self.inputs, self.output) for index in indices)

    def _costed(self, pairs: Sequence[Sequence[int]]) -> Plan:
        """An index is summed once all its ends are in one tensor."""
        ends, operations, written, largest = self._ends(), 0, 0, 1
        tensors = [(Counter(ix), math.prod(self.sizes[i] for i in {*ix})) for ix in self.inputs]
        for pair in pairs:
            (legs, size), *others = sorted((tensors[i] for i in pair), key=lambda x: -len(x[0]))
            added = [item for other, _ in others for item in other.items()]
            size *= math.prod(self.sizes[index] for index, _ in added if index not in legs)
            operations += size
            for index, count in added:
                legs[index] += count
                if legs[index] == ends[index]:
                    size //= self.sizes[index]
                    del legs[index]
            written, largest = written + size, max(largest, size)
            tensors.append((legs, size))
        return Plan(pairs, as_float(operations), as_float(written), largest)

    def _swept(self, ties: int) -> Iterator[int]:
        """Each next tensor is the neighbour that adds least, the first or last of equal ones."""
        holders: dict[str, list[int]] = defaultdict(list)
        for tensor, indices in enumerate(self.inputs):
            for index in indices:
                holders[index].append(tensor)
        logs = {index: round(math.log2(size) * 2**10) for index, size in self.sizes.items()}
        growth = [sum(logs[index] for index in indices) for indices in self.inputs]
        done: set[int] = set()
        for start in range(len(self.inputs)):
            heap = [(0, 0, start)]
            while heap:
                if (tensor := heapq.heappop(heap)[2]) in done:
                    continue
                done.add(tensor)
                yield tensor
                for index in self.inputs[tensor]:
                    for other in holders.pop(index, ()):
                        growth[other] -= 2 * logs[index]
                        heapq.heappush(heap, (growth[other], ties * other, other))

    def _sweep(self, ties: int) -> Plan:
        """One tensor takes in all others. On a lattice that beats any greedy pairing by far."""
        first, *rest = self._swept(ties)
        grown = [first, *range(len(self.inputs), 2 * len(self.inputs))]
        return self._costed(list(zip(grown, rest)))

    def _greedy(self) -> Plan:
        import cotengra

        search = cotengra.GreedyOptimizer()
        return self._costed(search.ssa_path(self.inputs, self.output, self.sizes))

    @property
    def _search_seconds(self) -> float:
        return len(self.inputs) * (_TRIALS * costs.GREEDY_TENSOR + costs.POLISHED_TENSOR)

    def _searched(self, rival: float = math.inf) -> Plan:
        """The best of many greedy orders, polished if it may then beat the `rival` seconds."""
        import cotengra

        spend_on_planning(self._search_seconds)
        network = self.inputs, self.output, self.sizes
        search = cotengra.RandomGreedyOptimizer(max_repeats=_TRIALS, seed=0, parallel=False)
        plan = self._costed(search.ssa_path(*network))
        if _WORTH_POLISHING < plan.operations < _HOPELESS and plan.seconds < _POLISH_GAIN * rival:
            tree = cotengra.ContractionTree.from_path(*network, ssa_path=plan.pairs)
            tree.subtree_reconfigure_(subtree_size=6, maxiter=200, seed=0)
            return self._costed(tree.get_ssa_path())
        return plan

    def plan(self, room: float) -> Plan:
        """The best of two sweeps and a greedy order, or a search's if that may be worth its time.

        One whose tensors have at most `room` entries comes before all others.
        """

        def rank(plan: Plan) -> tuple[bool, float]:
            return plan.entries > room, plan.seconds

        if len(self.inputs) == 1:  # cotengra's search fails where there is nothing to choose
            return self._costed([(0,)])
        if len(self.inputs) < _MANY_TENSORS:
            return self._searched()
        spend_on_planning(2 * len(self.inputs) * costs.GREEDY_TENSOR)
        greedy = self._greedy()
        best = min(self._sweep(1), self._sweep(-1), greedy, key=rank)
        quick = best.entries <= room and best.seconds <= self._search_seconds
        lattice = best.seconds * _LATTICE_GAIN <= greedy.seconds
        if quick or lattice or best.seconds > _SEARCH_GAIN * costs.LONGEST:
            return best
        return min(
            self._searched(best.seconds if best.entries <= room else math.inf), best, key=rank
        )
