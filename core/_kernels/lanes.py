"""SIMD values for numba kernels: 16 single-precision or 8 double-precision lanes.

LLVM maps these onto whatever the processor has (AVX-512, AVX2, NEON). Spelling them out keeps a
tile of sums in registers, and fixes the order of additions, so that every kernel gets the very
same distance for the same pair of rows.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

SINGLES = 16
DOUBLES = 8
TAG = 0xFFFF

_Typed = tuple[Any, Any]  # what an intrinsic returns: its signature and its code generator
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 512 // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def _repeat(builder: Any, value: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, count), None))


def _integers(values: Iterable[int]) -> Any:
    items = list(values)
    return ir.Constant(ir.VectorType(_I32, len(items)), items)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    """Where a `vector` at `matrix[row, column]` starts: those are the first three arguments."""
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    index = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    checked = context.enable_boundscheck
    address = cgutils.get_item_pointer(context, builder, kind, matrix, index, boundscheck=checked)
    return builder.bitcast(address, vector.as_pointer())


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> _Typed:
    """A full set of lanes from `matrix[row, column:]`."""
    lanes = _Lanes(matrix.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(lanes)
        return builder.load(_address(context, builder, signature, arguments, vector), align=1)

    return lanes(matrix, row, column), generate


@intrinsic
def load_doubles(_: Any, matrix: Any, row: Any, column: Any, count: Any) -> _Typed:
    """Up to eight values of `matrix[row, column : column + count]` as doubles, then zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(matrix.dtype), DOUBLES)
        address = _address(context, builder, signature, arguments, vector)
        limit = _repeat(builder, builder.trunc(arguments[3], _I32), DOUBLES)
        wanted = builder.icmp_signed("<", _integers(range(DOUBLES)), limit)
        name = f"llvm.masked.load.{_suffix(vector)}.p0"
        values = _call(builder, name, vector, address, _I32(1), wanted, vector(None))
        return builder.fpext(values, ir.VectorType(ir.DoubleType(), DOUBLES))

    return _Lanes(types.float64)(matrix, row, column, types.int64), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> _Typed:
    """Write every lane to `matrix[row, column:]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, arguments[3].type)
        builder.store(arguments[3], address, align=1)

    return types.none(matrix, row, column, lanes), generate


@intrinsic
def store_transposed(_: Any, matrix: Any, row: Any, column: Any, square: Any) -> _Typed:
    """Write eight sets of doubles down eight columns of a matrix of singles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), DOUBLES)
        lines = [builder.fptrunc(v, vector) for v in cgutils.unpack_tuple(builder, arguments[3])]
        zips = _integers([0, 8, 1, 9, 2, 10, 3, 11]), _integers([4, 12, 5, 13, 6, 14, 7, 15])
        for _ in range(3):  # three perfect shuffles transpose an 8 x 8 square
            pairs = zip(lines[:4], lines[4:], strict=True)
            lines = [builder.shuffle_vector(*pair, order) for pair in pairs for order in zips]
        for step, line in enumerate(lines):
            place = arguments[0], builder.add(arguments[1], _I64(step)), arguments[2]
            builder.store(line, _address(context, builder, signature, place, vector), align=1)

    return types.none(matrix, types.int64, column, square), generate


@intrinsic
def prefetch(_: Any, matrix: Any, offset: Any) -> _Typed:
    """Start to bring the byte at `offset` in `matrix` into the cache. Any offset is harmless."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data = context.make_array(matrix)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))

    return types.none(matrix, types.int64), generate


@intrinsic
def repeat(_: Any, value: Any) -> _Typed:
    """`value` in every lane."""
    lanes = _Lanes(value)
    return lanes(value), lambda _, builder, __, args: _repeat(builder, args[0], lanes.count)


@intrinsic
def subtract(_: Any, left: Any, right: Any) -> _Typed:
    """`left - right`."""
    return left(left, right), lambda _, builder, __, args: builder.fsub(*args)


@intrinsic
def add_product(_: Any, total: Any, left: Any, right: Any) -> _Typed:
    """`total + left * right`, fused where the processor can."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        total, left, right = arguments
        return _call(builder, f"llvm.fmuladd.{_suffix(total.type)}", total.type, left, right, total)

    return total(total, left, right), generate


@intrinsic
def lane_sum(_: Any, lanes: Any) -> _Typed:
    """The sum of the lanes, always added in the same order."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while (half := vector.type.count // 2) > 0:
            low, high = _integers(range(half)), _integers(range(half, 2 * half))
            halves = [builder.shuffle_vector(vector, vector, part) for part in (low, high)]
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, _I32(0))

    return lanes.dtype(lanes), generate


@intrinsic
def tagged(_: Any, singles: Any, tag: Any) -> _Typed:
    """Integers that sort about as `singles` do, with `tag` in their `TAG` bits."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.VectorType(_I32, SINGLES))
        high = builder.and_(bits, _repeat(builder, _I32(~TAG), SINGLES))
        return builder.or_(high, _repeat(builder, arguments[1], SINGLES))

    return _Lanes(types.int32)(singles, types.int32), generate


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> _Typed:
    """The smaller integer of each lane."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("<", *arguments), *arguments)

    return left(left, right), generate


@intrinsic
def not_above(_: Any, left: Any, right: Any) -> _Typed:
    """One bit for each lane, set unless `left > right`. NaN sets it."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        flags = builder.fcmp_unordered("<=", *arguments)
        return builder.zext(builder.bitcast(flags, ir.IntType(left.count)), _I64)

    return types.int64(left, right), generate


@intrinsic
def tally(_: Any, counts: Any, bits: Any) -> _Typed:
    """Add one to each lane whose bit is set."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        flags = builder.trunc(arguments[1], ir.IntType(counts.count))
        flags = builder.bitcast(flags, ir.VectorType(cgutils.bool_t, counts.count))
        return builder.fadd(arguments[0], builder.uitofp(flags, arguments[0].type))

    return counts(counts, bits), generate


@intrinsic
def first_bit(_: Any, bits: Any) -> _Typed:
    """The position of the lowest set bit."""
    return bits(bits), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)
