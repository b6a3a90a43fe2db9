"""SIMD values for numba kernels: a block of singles that fills two registers, or eight doubles.

LLVM maps these onto whatever the processor has (AVX-512, AVX2, NEON). Spelling them out keeps a
tile of sums in registers, and fixes the order of additions, so that every kernel gets the very
same distance for the same pair of rows.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, register_model

BLOCK = 32 if "+avx512f" in (config.CPU_FEATURES or codegen.get_host_cpu_features()) else 16
DOUBLES = 8

_Typed = tuple[Any, Any]  # what an intrinsic returns: its signature and its code generator
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = DOUBLES if dtype.bitwidth == 64 else BLOCK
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


def _address(context: Any, builder: Any, kinds: Any, arguments: Any, vector: Any) -> Any:
    """Where a `vector` at `matrix[row, column]` starts: those are the first three arguments."""
    kind = kinds[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    index = [context.cast(builder, arguments[i], kinds[i], types.intp) for i in (1, 2)]
    checked = context.enable_boundscheck
    address = cgutils.get_item_pointer(context, builder, kind, matrix, index, boundscheck=checked)
    return builder.bitcast(address, vector.as_pointer())


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> _Typed:
    """A full set of lanes from `matrix[row, column:]`."""
    lanes = _Lanes(matrix.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(lanes)
        return builder.load(_address(context, builder, signature.args, arguments, vector), align=1)

    return lanes(matrix, row, column), generate


@intrinsic
def load_doubles(_: Any, matrix: Any, row: Any, column: Any) -> _Typed:
    """Eight values of `matrix[row, column:]` as doubles, with zeros past the end of the row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(matrix.dtype), DOUBLES)
        address = _address(context, builder, signature.args, arguments, vector)
        shape = context.make_array(matrix)(context, builder, arguments[0]).shape
        n_rows, width = cgutils.unpack_tuple(builder, shape)
        left, values = builder.sub(width, arguments[2]), cgutils.alloca_once(builder, vector)
        with builder.if_else(builder.icmp_signed(">=", left, _I64(DOUBLES)), likely=True) as ways:
            with ways[0]:
                builder.store(builder.load(address, align=1), values)
            with ways[1]:  # masked loads are slow, so only the last rows of the matrix use them
                limit = _repeat(builder, builder.trunc(left, _I32), DOUBLES)
                wanted = builder.icmp_signed("<", _integers(range(DOUBLES)), limit)
                below = builder.sub(n_rows, arguments[1])
                with builder.if_else(
                    builder.icmp_signed(">", below, _I64(DOUBLES)), likely=True
                ) as ends:
                    with ends[0]:
                        builder.store(
                            builder.select(wanted, builder.load(address, align=1), vector(None)),
                            values,
                        )
                    with ends[1]:
                        name = f"llvm.masked.load.{_suffix(vector)}.p0"
                        builder.store(
                            _call(builder, name, vector, address, _I32(1), wanted, vector(None)),
                            values,
                        )
        widen = builder.sitofp if matrix.dtype == types.int8 else builder.fpext
        return widen(builder.load(values), ir.VectorType(ir.DoubleType(), DOUBLES))

    return _Lanes(types.float64)(matrix, types.int64, types.int64), generate


@intrinsic
def prefetch(_: Any, matrix: Any, row: Any, column: Any) -> _Typed:
    """Ask for the memory that lies a page beyond `matrix[row, column]`. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature.args, arguments, ir.IntType(8))
        ahead, to_read_soon = builder.gep(address, [_I64(4096)]), map(_I32, (0, 2, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, *to_read_soon)

    return types.none(matrix, row, column), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> _Typed:
    """Write every lane to `matrix[row, column:]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature.args, arguments, arguments[3].type)
        builder.store(arguments[3], address, align=1)

    return types.none(matrix, row, column, lanes), generate


@intrinsic
def store_transposed(_: Any, out: Any, row: Any, column: Any, block: Any, origin: Any) -> _Typed:
    """`out[row:, column:] = (block[column:, row:] - origin).T`, for eight by eight, in singles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, top, left, source, shift = arguments
        singles, lines = ir.VectorType(ir.FloatType(), DOUBLES), []
        for step in range(DOUBLES):
            place = source, builder.add(left, _I64(step)), top
            address = _address(context, builder, (block, *signature.args[1:]), place, shift.type)
            offsets = builder.fsub(builder.load(address, align=1), shift)
            lines.append(builder.fptrunc(offsets, singles))
        for size in (4, 2, 1):  # swap the two off-diagonal corners of ever smaller squares
            low = _integers(DOUBLES + i - size if i & size else i for i in range(DOUBLES))
            high = _integers(DOUBLES + i if i & size else i + size for i in range(DOUBLES))
            for i in (i for i in range(DOUBLES) if not i & size):
                pair = lines[i], lines[i + size]
                lines[i], lines[i + size] = (builder.shuffle_vector(*pair, o) for o in (low, high))
        for step, line in enumerate(lines):
            place = target, builder.add(top, _I64(step)), left
            builder.store(line, _address(context, builder, signature.args, place, singles), align=1)

    return types.none(out, types.int64, types.int64, block, origin), generate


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
    """`total + left * right`, fused where the processor can. `right` may be one number."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        total, left, right = arguments
        right = right if right.type == left.type else _repeat(builder, right, left.type.count)
        return _call(builder, f"llvm.fmuladd.{_suffix(total.type)}", total.type, left, right, total)

    return total(total, left, right), generate


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _folded(combine: Any, _: Any, builder: Any, __: Any, arguments: Any) -> Any:
    (vector,) = arguments
    while (half := vector.type.count // 2) > 0:
        parts = _integers(range(half)), _integers(range(half, 2 * half))
        vector = combine(builder, *(builder.shuffle_vector(vector, vector, p) for p in parts))
    return builder.extract_element(vector, _I32(0))


@intrinsic
def lane_sum(_: Any, lanes: Any) -> _Typed:
    """The sum of the lanes, always added in the same order."""
    return lanes.dtype(lanes), partial(_folded, ir.IRBuilder.fadd)


@intrinsic
def lane_max(_: Any, lanes: Any) -> _Typed:
    """The largest of the lanes."""
    return lanes.dtype(lanes), partial(_folded, _larger)


@intrinsic
def larger_magnitude(_: Any, largest: Any, values: Any) -> _Typed:
    """`max(largest, abs(values))`, in each lane."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        largest, values = arguments
        sizes = _call(builder, f"llvm.fabs.{_suffix(values.type)}", values.type, values)
        return _larger(builder, largest, sizes)

    return largest(largest, values), generate


@intrinsic
def where_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> _Typed:
    """`then if left < right else otherwise`, in each lane."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return then(left, right, then, otherwise), generate


@intrinsic
def not_above(_: Any, left: Any, right: Any) -> _Typed:
    """One bit for each lane, set unless `left > right`. NaN sets it."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        flags = builder.fcmp_unordered("<=", *arguments)
        return builder.zext(builder.bitcast(flags, ir.IntType(left.count)), _I64)

    return types.int64(left, right), generate


@intrinsic
def first_bit(_: Any, bits: Any) -> _Typed:
    """The position of the lowest set bit."""
    return bits(bits), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)
