"""A user's own queries: checked on the way in, counted, and plain on the way out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kron_trace._operators.border import checked_factors
from kron_trace._operators.engine import Engine
from kron_trace._operators.truncating import as_oracle
from kron_trace._support.types import Array
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.mps import MPS


def matvec(engine: Engine, factors: Sequence[Array]) -> Array | MPS:
    """The response to one Kronecker vector, in the form that the engine gives it."""
    vector, single = checked_factors(factors, engine.dims)
    if not single:
        raise ValueError("matvec takes one vector. Pass a 1-D array for each site.")
    engine = as_oracle(engine, lambda x: x.apply_cost(PRODUCT)[0])
    if engine.apply_cost(PRODUCT)[0] == math.inf:
        raise engine.refusal("matrix-vector products")
    response = engine.apply(vector)
    engine.count(1)
    if response.bond == DENSE:
        return np.asarray(response.dense().values()[0])
    return MPS(Cores.of_first(response.chain()))


def bilinear(engine: Engine, left: Sequence[Array], right: Sequence[Array]) -> Any:
    x, single = checked_factors(left, engine.dims)
    y, _ = checked_factors(right, engine.dims)
    if len(x) != len(y):
        raise ValueError(f"left has {len(x)} vectors and right has {len(y)}. Pass pairs.")
    return _answer(engine, x, y, single)


def quadratic(engine: Engine, factors: Sequence[Array]) -> Any:
    x, single = checked_factors(factors, engine.dims)
    return _answer(engine, x, x, single)


def _answer(engine: Engine, left: Batch, right: Batch, single: bool) -> Any:
    engine = as_oracle(engine, lambda x: x.best_form(PRODUCT, PRODUCT, left is right).seconds)
    values = engine.form(left, right).value()
    engine.count(len(values))
    return values[0].item() if single else values
