"""A small matrix product that stays in the registers, for where BLAS has AVX2 but not AVX-512.

There BLAS has no path for small products, and copies both factors in every call. Here a strip of
columns, one cache line wide, is written once and then meets the rows of the core six at a time.
"""

import functools
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kron_trace._support.blas import blas_architectures
from kron_trace._support.jit import kernel
from kron_trace._support.types import Array

LINE_BYTES = 64
_ROWS = 6  # their sums take 12 of the 16 registers
_AVX2_KERNELS = {"Haswell", "Zen"}
_CONTRACT = ("contract",)


@functools.cache
def strips_are_quicker() -> bool:
    """Whether kernels are compiled for such a processor, or OpenBLAS takes it for one."""
    if numba.config.DISABLE_JIT or numba.config.CPU_NAME or not numba.config.ENABLE_AVX:
        return False
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return False
    if not (features.get("avx2") and features.get("fma")):
        return False
    return not features.get("avx512f") or bool(blas_architectures() & _AVX2_KERNELS)


@kernel
def in_strips(core: Array, weights: Array, env: Array, left: int, strip: Array) -> None:
    """Replace `env[r, j]` by the sum of `core[r, k × left + i] × weights[k, j] × env[i, j]`.

    All arrays are contiguous, `env` is whole lines wide, and `strip` has a line for each (k, i).
    """
    (rows, depth), width, lanes = core.shape, env.shape[1], LINE_BYTES // env.itemsize
    for column in range(0, width, lanes):
        for kind in range(depth // left):
            for i in range(left):
                line = (kind * left + i) * lanes
                _times(strip, line, weights, kind * width + column, env, i * width + column)
        for row in range(0, rows, _ROWS):
            _tile(env, column, width, core, row, rows - 1, depth, strip)


def _data(context: Any, builder: Any, signature: Any, args: Any, *places: int) -> list[Any]:
    return [context.make_array(signature.args[i])(context, builder, args[i]).data for i in places]


def _line_type(context: Any, array_type: Any) -> Any:
    entry = array_type.dtype
    return ir.VectorType(context.get_data_type(entry), 8 * LINE_BYTES // entry.bitwidth)


def _line_at(builder: Any, line: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), line.as_pointer())


def _emit_times(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    line = _line_type(context, signature.args[0])
    out, first, second = (
        _line_at(builder, line, data, index)
        for data, index in zip(_data(context, builder, signature, args, 0, 2, 4), args[1::2])
    )
    product = builder.fmul(builder.load(first, align=4), builder.load(second, align=4))
    builder.store(product, out, align=4)
    return context.get_dummy_value()


def _emit_tile(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    _, column, width, _, first, last, depth, _ = args
    target, core, strip = _data(context, builder, signature, args, 0, 3, 7)
    line, index = _line_type(context, signature.args[0]), first.type
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), line.count), None)
    # Rows past the end repeat the last one, so that one shape of tile serves all.
    rows = [builder.add(first, index(offset)) for offset in range(_ROWS)]
    rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
    starts = [builder.gep(core, [builder.mul(row, depth)]) for row in rows]
    sums = [cgutils.alloca_once_value(builder, ir.Constant(line, None)) for _ in rows]
    with cgutils.for_range(builder, depth) as loop:
        place = _line_at(builder, line, strip, builder.mul(loop.index, index(line.count)))
        values = builder.load(place, align=4)
        for start, total in zip(starts, sums):
            entry = builder.load(builder.gep(start, [loop.index]))
            spread = builder.insert_element(ir.Constant(line, None), entry, ir.IntType(32)(0))
            spread = builder.shuffle_vector(spread, spread, everywhere)
            product = builder.fmul(spread, values, flags=_CONTRACT)
            builder.store(builder.fadd(builder.load(total), product, flags=_CONTRACT), total)
    for row, total in zip(rows, sums):
        place = _line_at(builder, line, target, builder.add(builder.mul(row, width), column))
        builder.store(builder.load(total), place, align=4)
    return context.get_dummy_value()


@intrinsic  # type: ignore[untyped-decorator]
def _times(_: Any, out: Any, o: Any, first: Any, f: Any, second: Any, s: Any) -> Any:
    """One line of `out` becomes the product of two others. The places are flat indices."""
    index = types.int64
    return types.void(out, index, first, index, second, index), _emit_times


@intrinsic  # type: ignore[untyped-decorator]
def _tile(
    _: Any,
    target: Any,
    column: Any,
    width: Any,
    core: Any,
    first: Any,
    last: Any,
    depth: Any,
    strip: Any,
) -> Any:
    """One line in each of six rows of `target` becomes that row of `core` times the strip."""
    index = types.int64
    return types.void(target, index, index, core, index, index, index, strip), _emit_tile
