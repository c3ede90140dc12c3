"""Vectors as numbers, for numba: *lanes* are 16 float32 values, and *words* are 32 uint16 values.

A loop is vectorised only when the compiler chooses to. These types are LLVM vectors, so they always become
the processor's vector instructions, whatever their width there. Compiled code uses them like this:

    store(out, row, load(x, row) * splat(2.0) + load(y, row))     # out = 2 x + y, for the row'th 16 values

Each primitive below is a numba *intrinsic*. It is called at compile time, with the types of its arguments, and returns
its signature and a function ``build`` that writes its LLVM instructions. None can be called from plain Python.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
_INT32 = ir.IntType(32)


class _Vector(types.Type):
    """numba's type of lanes or of words."""

    def __init__(self, name: str) -> None:
        super().__init__(name=name)


_LANES = _Vector("Lanes")
_WORDS = _Vector("Words")
_LLVM = {_LANES: ir.VectorType(ir.FloatType(), WIDTH), _WORDS: ir.VectorType(ir.IntType(16), 2 * WIDTH)}
_HOLDING = {types.float32: _LANES, types.uint16: _WORDS}  # The vector type that holds an array's elements.


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells numba that such a value is one LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LLVM[kind])


def _define(typed: Callable[..., Any]) -> Any:
    """Make a primitive. Compiled code calls it without the first argument."""
    return intrinsic(prefer_literal=True)(typed)


def _call(builder: Any, name: str, *values: Any) -> Any:
    """Call the LLVM function of this name, which returns the type of its first argument."""
    signature = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _integers(values: list[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT32, len(values)), values)


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    """A primitive from two vectors to a third of the same type. ``build(builder, a, b)`` writes its instructions."""
    return _define(lambda _, a, b: (a(a, a), lambda context, builder, signature, args: build(builder, *args)))


def _unary(name: str) -> Any:
    """A primitive that applies the LLVM function of this name to one vector."""
    return _define(lambda _, a: (a(a), lambda context, builder, signature, args: _call(builder, name, *args)))


def _is_float(value: Any) -> bool:
    return bool(value.type == _LLVM[_LANES])


def _less(builder: Any, a: Any, b: Any) -> Any:
    """A flag for each element: whether a < b. It is false for a NaN."""
    compare = builder.fcmp_ordered if _is_float(a) else builder.icmp_unsigned
    return compare("<", a, b)


def _high_product(builder: Any, a: Any, b: Any) -> Any:
    """The upper 16 bits of each product of two words."""
    wide = ir.VectorType(_INT32, 2 * WIDTH)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, _integers([16] * 2 * WIDTH)), a.type)


def _define_operator(symbol: Any, for_lanes: str, for_words: Callable[[Any, Any, Any], Any]) -> None:
    """Give an operator its meaning for vectors: the LLVM instruction ``for_lanes``, or what ``for_words`` writes."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        if _is_float(a):
            return getattr(builder, for_lanes)(a, b, flags=["contract"])  # A product and a sum may then fuse.
        return for_words(builder, a, b)

    apply = _binary(build)
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if isinstance(a, _Vector) and a == b else None)


# On words, sums and differences stop at 0 and 65535, and a product is divided by 65536 and rounded down.
_define_operator(operator.add, "fadd", lambda builder, a, b: _call(builder, "llvm.uadd.sat.v32i16", a, b))
_define_operator(operator.sub, "fsub", lambda builder, a, b: _call(builder, "llvm.usub.sat.v32i16", a, b))
_define_operator(operator.mul, "fmul", _high_product)
# The elementwise minimum and maximum.
least = _binary(lambda builder, a, b: builder.select(_less(builder, a, b), a, b))
most = _binary(lambda builder, a, b: builder.select(_less(builder, b, a), a, b))
sqrt = _unary("llvm.sqrt.v16f32")
absolute = _unary("llvm.fabs.v16f32")
# zip_low(a, b) is a[0], b[0], a[1], b[1], … up to b[7]. zip_high does the same with the other halves.
_ZIP = [k // 2 + WIDTH * (k % 2) for k in range(2 * WIDTH)]
zip_low = _binary(lambda builder, a, b: builder.shuffle_vector(a, b, _integers(_ZIP[:WIDTH])))
zip_high = _binary(lambda builder, a, b: builder.shuffle_vector(a, b, _integers(_ZIP[WIDTH:])))


def _repeat(builder: Any, scalar: Any) -> Any:
    """A vector of 16 copies of a scalar."""
    first = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, WIDTH), None), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, _integers([0] * WIDTH))


@_define
def splat(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, context.cast(builder, args[0], value, types.float32))

    return _LANES(value), build


@_define
def lane_sum(_: Any, lanes: Any) -> Any:
    """The sum of the 16 lanes. They are added by halves, in the same order on every processor."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        for half in (8, 4, 2, 1):
            low = builder.shuffle_vector(total, total, _integers(list(range(half))))
            high = builder.shuffle_vector(total, total, _integers(list(range(half, 2 * half))))
            total = builder.fadd(low, high)
        return builder.extract_element(total, _INT32(0))

    return types.float32(_LANES), build


@_define
def splat_pair(_: Any, pair: Any) -> Any:
    """Words from a uint32 that holds one value twice, which processors broadcast faster than a uint16."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(_repeat(builder, args[0]), _LLVM[_WORDS])

    return _WORDS(types.uint32), build


@_define
def to_words(_: Any, low: Any, high: Any) -> Any:
    """Words from two sets of lanes, which are held to [0, 65535] and rounded down."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = builder.shuffle_vector(*args, _integers(list(range(2 * WIDTH))))
        floor = ir.Constant(both.type, [0.0] * 2 * WIDTH)
        ceiling = ir.Constant(both.type, [65535.0] * 2 * WIDTH)
        both = builder.select(builder.fcmp_ordered("<", both, ceiling), both, ceiling)
        both = builder.select(builder.fcmp_ordered(">", both, floor), both, floor)
        return builder.trunc(builder.fptosi(both, ir.VectorType(_INT32, 2 * WIDTH)), _LLVM[_WORDS])

    return _WORDS(_LANES, _LANES), build


def _address(context: Any, builder: Any, kind: Any, memory: Any, row: Any) -> Any:
    """A pointer to the row'th vector of an array or of ``scratch`` memory, whose numba type is ``kind``."""
    vector = _LLVM[_HOLDING[kind.dtype]]
    start = memory if isinstance(kind, types.CPointer) else context.make_array(kind)(context, builder, memory).data
    return builder.bitcast(builder.gep(start, [builder.mul(row, row.type(vector.count))]), vector.as_pointer())


@_define
def load(_: Any, memory: Any, row: Any) -> Any:
    """The row'th vector of a contiguous float32 or uint16 array."""
    kind = _HOLDING[memory.dtype]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, memory, *args), align=2, typ=_LLVM[kind])

    return kind(memory, types.intp), build


@_define
def store(_: Any, memory: Any, row: Any, value: Any) -> Any:
    """Write the value where ``load(memory, row)`` reads."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, memory, *args[:2]), align=2)
        return context.get_dummy_value()

    return types.none(memory, types.intp, _HOLDING[memory.dtype]), build


@_define
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``np.where(a < b, then, otherwise)``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(_less(builder, *args[:2]), *args[2:])

    return a(a, a, a, a), build


@_define
def not_above(_: Any, a: Any, b: Any) -> Any:
    """A bit for each element, clear only where a > b for certain: a NaN never rules a pair out."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.not_(_less(builder, args[1], args[0]))
        return builder.zext(builder.bitcast(flags, ir.IntType(_LLVM[a].count)), ir.IntType(64))

    return types.int64(a, a), build


@_define
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set. There must be one."""
    return types.int64(types.int64), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(1))


@_define
def scratch(_: Any, size: Any, dtype: Any) -> Any:
    """Uninitialised memory on the stack, of a constant size."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = cgutils.alloca_once(builder, context.get_data_type(dtype.dtype), size=size.literal_value)
        memory.align = 64
        return memory

    return types.CPointer(dtype.dtype)(size, dtype), build


@_define
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start loading a row of an array into the cache. A row out of range does no harm."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        offset = builder.mul(args[1], builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), build
