"""`Lanes`: one number for each of several designs, which compiled code treats as one number.

`a * b + c` on lanes becomes the processor's vector instructions, so the solver is written as if
for one design. LLVM splits the vector to fit whatever the processor has (AVX-512, AVX2, SSE2 or
NEON). No lane ever affects another. This file is numba plumbing and holds no hydraulics.
"""

import math
import operator
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from wdsenv.arrays import Floats
from wdsenv.jit import compiled

WIDTH = 16  # fewer leave the processor waiting; with more, a large network outgrows its cache
_BYTES = 8 * WIDTH

# For annotations only: these exist in compiled code alone.
Lanes = Any  # WIDTH floats
Mask = Any  # WIDTH truth values, from comparing lanes
Rows = Any  # the row of a table that belongs to each lane
LaneArray = Any  # gives and takes lanes at an index; in Python, an array made by `allocate`

# For functions that take lanes, which only compiled code can call. They allocate nothing, so
# numba's reference counting is off. As in C, a division by zero gives inf or NaN.
in_lanes = compiled(
    cache=False,
    error_model="numpy",
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    _nrt=False,
)

_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


class _Vector(types.Type):
    """numba's type for lanes and for masks."""


_LANES, _MASK = _Vector("Lanes"), _Vector("Mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        stored = _FLOATS if kind == _LANES else ir.VectorType(ir.IntType(1), WIDTH)
        super().__init__(manager, kind, stored)


def allocate(count: int) -> Floats:
    """Zeroed memory for `count` lanes, aligned as vector instructions need it.

    Args:
        count: How many, such as one for each link.

    Returns:
        An array of shape (count, WIDTH), which `as_lanes` turns into a `LaneArray`.
    """
    memory = np.zeros((count + 1) * WIDTH)
    skipped = -memory.ctypes.data % _BYTES // 8
    return memory[skipped : skipped + count * WIDTH].reshape(count, WIDTH)


@intrinsic
def as_lanes(typing: Any, arrays: Any) -> Any:
    """A named tuple of arrays from `allocate`, as the same tuple of `LaneArray`s."""
    result = types.NamedUniTuple(types.CPointer(_LANES), len(arrays), arrays.instance_class)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        members = cgutils.unpack_tuple(builder, values[0])
        data = (context.make_array(arrays.dtype)(context, builder, m).data for m in members)
        pointers = [builder.bitcast(address, _FLOATS.as_pointer()) for address in data]
        return context.make_tuple(builder, result, pointers)

    return result(arrays), build


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of a call, with each plain number repeated in every lane."""
    vectors = []
    for kind, value in zip(signature.args, values):
        if not isinstance(kind, _Vector):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        vectors.append(value)
    return vectors


def _define(function: Any, takes: _Vector, gives: _Vector, emit: Callable[..., Any]) -> None:
    """Teach numba `function` of one or two vectors; one of two may be a plain number."""

    def result(a: Any, b: Any = None) -> _Vector | None:
        return gives if takes in (a, b) else None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))

    type_callable(function)(lambda typing: result)
    for kinds in ([_Vector], [_Vector] * 2, [_Vector, types.Number], [types.Number, _Vector]):
        lower_builtin(function, *kinds)(build)


def _arithmetic(name: str) -> Callable[..., Any]:
    # "contract" allows a multiplication and an addition to be fused into one instruction.
    return lambda builder, *vectors: getattr(builder, name)(*vectors, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _absolute(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WIDTH}f64")
    return builder.call(function, [x])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _LANES, _LANES, _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), _LANES, _LANES, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _LANES, _MASK, _comparison(_sign))
for _name, _instruction in {"and": "and_", "or": "or_", "xor": "xor"}.items():
    _define(getattr(operator, _instruction), _MASK, _MASK, getattr(ir.IRBuilder, _instruction))
    _define(getattr(operator, f"i{_name}"), _MASK, _MASK, getattr(ir.IRBuilder, _instruction))
_define(operator.neg, _LANES, _LANES, _arithmetic("fneg"))
_define(abs, _LANES, _LANES, _absolute)
_define(operator.invert, _MASK, _MASK, ir.IRBuilder.not_)


@intrinsic
def full(typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(number), lambda *call: _vectors(*call)[0]


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `mask` holds, and `no` in the others."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(*_vectors(context, builder, signature, values))

    return _LANES(mask, yes, no), build


@intrinsic
def everywhere(typing: Any, mask: Any) -> Any:
    """Whether `mask` holds in every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return types.boolean(mask), build


_ROWS = types.UniTuple(types.intp, WIDTH)


@intrinsic
def take_rows(typing: Any, rows: Any) -> Any:
    """A row number for each lane: the first of `rows`, with the last repeated if they are few."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(rows)(context, builder, values[0])
        last = builder.sub(array.nitems, array.nitems.type(1))
        lanes = map(last.type, range(WIDTH))
        places = (builder.select(builder.icmp_signed("<", k, last), k, last) for k in lanes)
        numbers = [builder.load(builder.gep(array.data, [place])) for place in places]
        return context.make_tuple(builder, _ROWS, numbers)

    return _ROWS(rows), build


def _cells(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The address of each lane's cell, for a call that begins (table, rows, column)."""
    kind = signature.args[0]
    table = context.make_array(kind)(context, builder, values[0])
    rows = cgutils.unpack_tuple(builder, values[1])
    column = context.cast(builder, values[2], signature.args[2], types.intp)
    return [cgutils.get_item_pointer(context, builder, kind, table, [row, column]) for row in rows]


@intrinsic
def read_column(typing: Any, table: Any, rows: Any, column: Any) -> Any:
    """`table[rows, column]` as lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _FLOATS(None)
        for lane, cell in enumerate(_cells(context, builder, signature, values)):
            lanes = builder.insert_element(lanes, builder.load(cell), ir.IntType(32)(lane))
        return lanes

    return _LANES(table, rows, column), build


@intrinsic
def write_column(typing: Any, table: Any, rows: Any, column: Any, lanes: Any) -> Any:
    """`table[rows, column] = lanes`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for lane, cell in enumerate(_cells(context, builder, signature, values)):
            builder.store(builder.extract_element(values[3], ir.IntType(32)(lane)), cell)

    return types.none(table, rows, column, lanes), build


# A float is a sign, 11 bits of exponent and 52 of fraction. Adding _WHOLE to a small number
# rounds it, and leaves the whole number in the last bits.
_FRACTION_BITS = 52
_WHOLE = 1.5 * 2**_FRACTION_BITS
_PRECISION = 2e-8  # of powers and logarithms: 2 mm in 100 km of head loss


def _bits(number: float) -> Any:
    return _BITS([int(np.float64(number).view(np.int64))] * WIDTH)


@intrinsic
def _split(typing: Any, x: Any) -> Any:
    """m from 0.71 to 1.41, and a whole number n, such that a positive x is m 2^n."""
    pair = types.UniTuple(_LANES, 2)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, shift = builder.bitcast(values[0], _BITS), _BITS([_FRACTION_BITS] * WIDTH)
        n = builder.ashr(builder.sub(bits, _bits(math.sqrt(0.5))), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(n, shift)), _FLOATS)
        rounded = builder.bitcast(builder.add(n, _bits(_WHOLE)), _FLOATS)
        whole = builder.fsub(rounded, _FLOATS([_WHOLE] * WIDTH))
        return context.make_tuple(builder, pair, [m, whole])

    return pair(x), build


@intrinsic
def _scale(typing: Any, x: Any, rounded: Any) -> Any:
    """x 2^n, where `rounded` is n + _WHOLE."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, n = (builder.bitcast(value, _BITS) for value in values)
        exponent = builder.shl(n, _BITS([_FRACTION_BITS] * WIDTH))
        return builder.bitcast(builder.add(bits, exponent), _FLOATS)

    return _LANES(x, rounded), build


def _polynomial(function: Callable[[Floats], Floats], low: float, high: float) -> Any:
    """A function of lanes that is within `_PRECISION` of a positive `function` on a range."""
    x = np.linspace(low, high, 200)[1:]
    fits = (np.polynomial.Chebyshev.interpolate(function, n, (low, high)) for n in count(1))
    fit = next(fit for fit in fits if np.allclose(fit(x), function(x), _PRECISION, 0))
    highest, *others = fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()

    @intrinsic
    def horner(typing: Any, x: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            total = _FLOATS([highest] * WIDTH)
            for coefficient in others:
                product = _arithmetic("fmul")(builder, total, values[0])
                total = _arithmetic("fadd")(builder, product, _FLOATS([coefficient] * WIDTH))
            return total

        return _LANES(x), build

    return horner


_exp2_near_0 = _polynomial(np.exp2, -0.5, 0.5)
# log2(m) is s times a smooth function of s^2, where s = (m - 1) / (m + 1) is within 0.172 of 0.
_log2_over_s = _polynomial(lambda s2: np.arctanh(s2**0.5) / s2**0.5 * 2 / np.log(2), 0, 0.172**2)


@in_lanes
def log2(x: Lanes) -> Lanes:
    """The logarithm to base 2 of positive lanes."""
    m, n = _split(x)
    s = (m - 1.0) / (m + 1.0)
    return n + s * _log2_over_s(s * s)


def power(exponent: float) -> Callable[[Lanes], Lanes]:
    """Make a function that raises positive lanes to a fixed power.

    Args:
        exponent: The power. If it is from 0 to 0.99, zero gives a negligible positive number.

    Returns:
        A function for compiled code.
    """
    power_near_1 = _polynomial(lambda m: m**exponent, math.sqrt(0.5), math.sqrt(2))

    @in_lanes
    def raised(x: Lanes) -> Lanes:
        m, n = _split(x)
        rounded = exponent * n + _WHOLE
        return _scale(power_near_1(m) * _exp2_near_0(exponent * n - (rounded - _WHOLE)), rounded)

    return raised


@in_lanes
def larger(a: Lanes, b: Lanes) -> Lanes:
    """The larger of two in each lane, or `b` where one is NaN. One may be a plain number."""
    return where(a > b, a, b)


@in_lanes
def smaller(a: Lanes, b: Lanes) -> Lanes:
    """The smaller of two in each lane, or `b` where one is NaN. One may be a plain number."""
    return where(a < b, a, b)


@in_lanes
def nowhere() -> Mask:
    """A mask that holds in no lane."""
    return full(0.0) > 0.0
