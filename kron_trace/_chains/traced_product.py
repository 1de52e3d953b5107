"""The partial trace of a product of two MPOs, cut to a bond.

A truncated product can have lost what its partial trace rests on. So the sites are traced out
first: on those, the two factors become a row and a column, whose product is one number.
"""

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.projection import RandomSketch, projected_product
from kron_trace._support.types import Sites
from kron_trace._vectors.cores import Cores


def traced_product(
    first: Cores, second: Cores, keep: Sites, bond: int, rng: np.random.Generator
) -> tuple[Cores, float]:
    """The MPO of `first @ second` on the sites `keep`, and an estimate of its relative error."""
    rows, columns = list(first.arrays), list(second.arrays)
    for site in {*range(len(rows))} - {*keep}:
        a, b = rows[site], columns[site].swapaxes(1, 2)
        rows[site] = a.reshape(len(a), 1, -1, a.shape[3])
        columns[site] = b.reshape(len(b), -1, 1, b.shape[3])
    dims = [core.shape[1] for core in rows]
    sketch = RandomSketch.drawn(rng, [(d, d) for d in dims], bond, [[np.eye(d) for d in dims]])
    cores, error = projected_product(
        Cores(rows, first.shifts), Cores(columns, second.shifts), sketch
    )
    return algebra.traced(cores, keep), error
