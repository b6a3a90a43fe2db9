"""SIMD values for numba kernels: a block of singles that fills two registers, or eight doubles.

LLVM maps these onto whatever the processor has (AVX-512, AVX2, NEON). Spelling them out keeps a
tile of sums in registers, and fixes the order of additions, so that every kernel gets the very
same distance for the same pair of rows.

Each operation is a numba intrinsic. Its own arguments are the types of what a kernel passes. It
returns a signature, and a function `generate`, whose `arguments` are the values in LLVM.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, register_model

from . import llvm
from .llvm import INT16, INT32, INT64

# These are the features of the processor that numba compiles for, and keys its cache on. It need
# not be the host: code for `NUMBA_CPU_NAME=generic` is cached on one machine and run on others.
*_, _CPU_FEATURES = cpu_target.target_context.codegen().magic_tuple()
_HAS_AVX512 = "+avx512f" in _CPU_FEATURES
MULTIPLIES_PAIRS = "+avx2" in _CPU_FEATURES  # of 16-bit integers, in one instruction
BLOCK = 32 if _HAS_AVX512 else 16  # the singles in two registers
# One cache line. It is the same on every processor, since it decides the order of additions.
DOUBLES = 8

# Adding this to a small single rounds it to a whole number, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2**23

# The options of `llvm.prefetch`. Locality runs from 0, for memory that is used once, to 3.
_FOR_READING = 0
_MODERATE_LOCALITY = 2
_DATA_CACHE = 1

_Typed = tuple[Any, Any]  # what an intrinsic returns: its signature and its code generator


class _Lanes(types.Type):
    """The type that numba gives to a set of lanes."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = DOUBLES if dtype.bitwidth == 64 else BLOCK
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """Tells numba that a set of lanes is a vector in LLVM."""

    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _address(context: Any, builder: Any, kinds: Any, arguments: Any, pointee: Any) -> Any:
    """A pointer to a `pointee` at `matrix[row, column]`, which are the first three arguments."""
    matrix, row, column, *_ = arguments
    matrix_kind, row_kind, column_kind, *_ = kinds
    array = context.make_array(matrix_kind)(context, builder, matrix)
    row = context.cast(builder, row, row_kind, types.intp)
    column = context.cast(builder, column, column_kind, types.intp)
    address = cgutils.get_item_pointer(
        context, builder, matrix_kind, array, [row, column], boundscheck=context.enable_boundscheck
    )
    return builder.bitcast(address, pointee.as_pointer())


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> _Typed:
    """A full set of lanes from `matrix[row, column:]`."""
    lanes = _Lanes(matrix.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector_type = context.get_value_type(lanes)
        address = _address(context, builder, signature.args, arguments, vector_type)
        return builder.load(address, align=1)

    return lanes(matrix, row, column), generate


@intrinsic
def load_doubles(_: Any, matrix: Any, row: Any, column: Any) -> _Typed:
    """Eight values of `matrix[row, column:]` as doubles, with zeros past the end of the row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, row, column = arguments
        vector_type = ir.VectorType(context.get_value_type(matrix.dtype), DOUBLES)
        address = _address(context, builder, signature.args, arguments, vector_type)
        shape = context.make_array(matrix)(context, builder, array).shape
        values = llvm.load_in_row(builder, address, vector_type, shape, row, column)
        convert = builder.sitofp if matrix.dtype == types.int8 else builder.fpext
        return convert(values, ir.VectorType(ir.DoubleType(), DOUBLES))

    return _Lanes(types.float64)(matrix, types.int64, types.int64), generate


@intrinsic
def prefetch(_: Any, matrix: Any, row: Any, column: Any, n_bytes: Any) -> _Typed:
    """Ask for the memory that lies `n_bytes` beyond `matrix[row, column]`. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte = ir.IntType(8)
        address = _address(context, builder, signature.args, arguments, byte)
        ahead = builder.gep(address, [arguments[-1]])
        options = [INT32(_FOR_READING), INT32(_MODERATE_LOCALITY), INT32(_DATA_CACHE)]
        llvm.call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, *options)

    return types.none(matrix, row, column, types.int64), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> _Typed:
    """Write every lane to `matrix[row, column:]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *_, vector = arguments
        address = _address(context, builder, signature.args, arguments, vector.type)
        builder.store(vector, address, align=1)

    return types.none(matrix, row, column, lanes), generate


@intrinsic
def store_transposed(_: Any, out: Any, row: Any, column: Any, block: Any, origin: Any) -> _Typed:
    """`out[row:, column:] = (block[column:, row:] - origin).T`, for eight by eight, in singles."""
    out_kinds = (out, types.int64, types.int64)
    block_kinds = (block, types.int64, types.int64)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        out, row, column, block, origin = arguments
        singles = ir.VectorType(ir.FloatType(), DOUBLES)
        square = []
        for step in range(DOUBLES):
            block_row = builder.add(column, INT64(step))
            address = _address(context, builder, block_kinds, (block, block_row, row), origin.type)
            offsets = builder.fsub(builder.load(address, align=1), origin)
            square.append(builder.fptrunc(offsets, singles))
        for step, line in enumerate(llvm.transpose(builder, square)):
            out_row = builder.add(row, INT64(step))
            address = _address(context, builder, out_kinds, (out, out_row, column), singles)
            builder.store(line, address, align=1)

    return types.none(*out_kinds, block, origin), generate


@intrinsic
def repeat(_: Any, value: Any) -> _Typed:
    """`value` in every lane."""
    lanes = _Lanes(value)

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        (value,) = arguments
        return llvm.repeat(builder, value, lanes.count)

    return lanes(value), generate


@intrinsic
def add(_: Any, left: Any, right: Any) -> _Typed:
    """`left + right`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments)

    return left(left, right), generate


@intrinsic
def subtract(_: Any, left: Any, right: Any) -> _Typed:
    """`left - right`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.fsub(*arguments)

    return left(left, right), generate


@intrinsic
def add_product(_: Any, total: Any, left: Any, right: Any) -> _Typed:
    """`total + left * right`, fused where the processor can. `right` may be one number.

    An integer stands for a pair of 16-bit ones, and the product of two pairs is their dot product.
    """

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        total, left, right = arguments
        if right.type == INT32:
            return builder.add(total, llvm.pair_products(builder, left, right, _CPU_FEATURES))
        if right.type != left.type:
            right = llvm.repeat(builder, right, left.type.count)
        return llvm.multiply_add(builder, left, right, total)

    return total(total, left, right), generate


@intrinsic
def add_squared_offset(_: Any, total: Any, values: Any, center: Any) -> _Typed:
    """`total + (values - center) ** 2`, where `center` is one number."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        total, values, center = arguments
        offsets = builder.fsub(values, llvm.repeat(builder, center, values.type.count))
        return llvm.multiply_add(builder, offsets, offsets, total)

    return total(total, values, center), generate


@intrinsic
def times_integers(_: Any, factors: Any, integers: Any) -> _Typed:
    """`factors * integers`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        factors, integers = arguments
        return builder.fmul(factors, builder.sitofp(integers, factors.type))

    return factors(factors, integers), generate


@intrinsic
def rounded_pairs(_: Any, first: Any, second: Any, factors: Any) -> _Typed:
    """In each lane, two singles times a factor, rounded to 16 bits each and held as one pair.

    A product that is too large, or NaN, gives any number.
    """

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        *halves, factors = arguments
        pairs_type = ir.VectorType(INT32, BLOCK)
        shifted = [
            llvm.multiply_add(builder, half, factors, half.type(_ROUNDER)) for half in halves
        ]
        low, high = (builder.bitcast(half, pairs_type) for half in shifted)
        low = builder.and_(low, pairs_type(2**INT16.width - 1))
        return builder.or_(low, builder.shl(high, pairs_type(INT16.width)))

    return _Lanes(types.int32)(first, second, factors), generate


@intrinsic
def root(_: Any, lanes: Any) -> _Typed:
    """The square root of each lane."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        (vector,) = arguments
        return llvm.call(builder, f"llvm.sqrt.{llvm.suffix(vector.type)}", vector.type, vector)

    return lanes(lanes), generate


@intrinsic
def divide(_: Any, left: Any, right: Any) -> _Typed:
    """`left / right`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.fdiv(*arguments)

    return left(left, right), generate


@intrinsic
def lane_sum(_: Any, lanes: Any) -> _Typed:
    """The sum of the lanes, always added in the same order."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        (vector,) = arguments
        return llvm.fold(builder, vector, ir.IRBuilder.fadd)

    return lanes.dtype(lanes), generate


@intrinsic
def lane_max(_: Any, lanes: Any) -> _Typed:
    """The largest of the lanes."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        (vector,) = arguments
        return llvm.fold(builder, vector, llvm.larger)

    return lanes.dtype(lanes), generate


@intrinsic
def larger_magnitude(_: Any, largest: Any, values: Any) -> _Typed:
    """`max(largest, abs(values))`, in each lane."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        largest, values = arguments
        name = f"llvm.fabs.{llvm.suffix(values.type)}"
        magnitudes = llvm.call(builder, name, values.type, values)
        return llvm.larger(builder, largest, magnitudes)

    return largest(largest, values), generate


@intrinsic
def where_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> _Typed:
    """`then if left < right else otherwise`, in each lane."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        left, right, then, otherwise = arguments
        is_less = builder.fcmp_ordered("<", left, right)
        return builder.select(is_less, then, otherwise)

    return then(left, right, then, otherwise), generate


@intrinsic
def not_above(_: Any, left: Any, right: Any) -> _Typed:
    """One bit for each lane, set unless `left > right`. NaN sets it."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        flags = builder.fcmp_unordered("<=", *arguments)
        bits = builder.bitcast(flags, ir.IntType(left.count))
        return builder.zext(bits, INT64)

    return types.int64(left, right), generate


@intrinsic
def first_bit(_: Any, bits: Any) -> _Typed:
    """The position of the lowest set bit. At least one must be set."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        (bits,) = arguments
        return builder.cttz(bits, cgutils.true_bit)

    return bits(bits), generate
