"""The pieces of LLVM code from which `lanes.py` builds its operations.

These run while a kernel is compiled. Each one emits instructions through llvmlite's `builder`.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

INT16 = ir.IntType(16)
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)

# x86 has one instruction for `pair_products`. These are its forms, widest first: the feature that
# each needs, its name, and the pairs that it takes.
_PAIR_INSTRUCTIONS = (
    ("+avx512bw", "llvm.x86.avx512.pmaddw.d.512", 16),
    ("+avx2", "llvm.x86.avx2.pmadd.wd", 8),
)


def call(builder: Any, name: str, result_type: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(result_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments)


def suffix(vector_type: Any) -> str:
    """How the names of LLVM's functions spell a type, such as `v8f64` for eight doubles."""
    return f"v{vector_type.count}{vector_type.element.intrinsic_name}"


def integers(values: Iterable[int]) -> Any:
    """A constant vector, such as the lanes that a shuffle picks."""
    items = list(values)
    return ir.Constant(ir.VectorType(INT32, len(items)), items)


def repeat(builder: Any, value: Any, count: int) -> Any:
    """A vector of `count` copies of `value`."""
    empty = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    in_first_lane = builder.insert_element(empty, value, INT32(0))
    zeros = ir.Constant(ir.VectorType(INT32, count), None)
    return builder.shuffle_vector(in_first_lane, empty, zeros)


def larger(builder: Any, left: Any, right: Any) -> Any:
    """The larger value in each lane, or that of `right` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def multiply_add(builder: Any, left: Any, right: Any, total: Any) -> Any:
    """`left * right + total`, fused where the processor can."""
    return call(builder, f"llvm.fmuladd.{suffix(total.type)}", total.type, left, right, total)


def pair_products(builder: Any, pairs: Any, pair: Any, cpu_features: str) -> Any:
    """Each lane of 32 bits is a pair of 16. Give the dot product of each with the one `pair`."""
    count = pairs.type.count
    for feature, name, n_taken in _PAIR_INSTRUCTIONS:
        if feature in cpu_features:
            shorts = ir.VectorType(INT16, 2 * n_taken)
            right = builder.bitcast(repeat(builder, pair, n_taken), shorts)
            parts = []
            for start in range(0, count, n_taken):
                part = builder.shuffle_vector(pairs, pairs, integers(range(start, start + n_taken)))
                left = builder.bitcast(part, shorts)
                parts.append(call(builder, name, part.type, left, right))
            return _joined(builder, parts)

    # Kernels do not take this way on other processors, where singles are quicker. It must compile.
    sixteen = pairs.type(INT16.width)
    highs = [builder.ashr(both, sixteen) for both in (pairs, repeat(builder, pair, count))]
    lows = [builder.shl(both, sixteen) for both in (pairs, repeat(builder, pair, count))]
    lows = [builder.ashr(low, sixteen) for low in lows]
    return builder.add(builder.mul(*highs), builder.mul(*lows))


def _joined(builder: Any, parts: list[Any]) -> Any:
    """Vectors of one size, end to end. Their count must be a power of two."""
    while len(parts) > 1:
        all_lanes = integers(range(2 * parts[0].type.count))
        neighbours = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(left, right, all_lanes) for left, right in neighbours]
    return parts[0]


def fold(builder: Any, vector: Any, combine: Callable[..., Any]) -> Any:
    """Combine the lower half of the lanes with the upper half, until one value is left."""
    while vector.type.count > 1:
        count = vector.type.count
        lower = builder.shuffle_vector(vector, vector, integers(range(count // 2)))
        upper = builder.shuffle_vector(vector, vector, integers(range(count // 2, count)))
        vector = combine(builder, lower, upper)
    return builder.extract_element(vector, INT32(0))


def transpose(builder: Any, square: list[Any]) -> list[Any]:
    """Transpose a square of vectors, by swapping the off-diagonal corners of ever smaller squares.

    A shuffle numbers the lanes of its second vector after those of its first.
    """
    lines = list(square)
    count = len(lines)
    corner = count // 2
    while corner:
        for_top = integers(count + i - corner if i & corner else i for i in range(count))
        for_bottom = integers(count + i if i & corner else i + corner for i in range(count))
        for line in range(count):
            if line & corner:  # a bottom line, which is done together with its top line
                continue
            top = lines[line]
            bottom = lines[line + corner]
            lines[line] = builder.shuffle_vector(top, bottom, for_top)
            lines[line + corner] = builder.shuffle_vector(top, bottom, for_bottom)
        corner //= 2
    return lines


def load_in_row(
    builder: Any, address: Any, vector_type: Any, shape: Any, row: Any, column: Any
) -> Any:
    """Load from `address`, at `[row, column]` of a matrix, with zeros past the end of the row.

    Masked loads are slow, so only the last rows of the matrix use them. Above those, a full load
    stays within the matrix however narrow it is, and the unwanted lanes are cleared afterwards.
    """
    n_rows, width = cgutils.unpack_tuple(builder, shape)
    n_values = builder.sub(width, column)
    count = vector_type.count
    zeros = vector_type(None)
    result = cgutils.alloca_once(builder, vector_type)
    fills_all_lanes = builder.icmp_signed(">=", n_values, INT64(count))
    with builder.if_else(fills_all_lanes, likely=True) as (if_full, if_partial):
        with if_full:
            builder.store(builder.load(address, align=1), result)
        with if_partial:
            limits = repeat(builder, n_values, count)
            wanted = builder.icmp_signed("<", limits.type(list(range(count))), limits)
            rows_left = builder.sub(n_rows, row)
            may_overrun = builder.icmp_signed(">", rows_left, INT64(count))
            with builder.if_else(may_overrun, likely=True) as (if_readable, if_unreadable):
                with if_readable:
                    values = builder.load(address, align=1)
                    builder.store(builder.select(wanted, values, zeros), result)
                with if_unreadable:
                    name = f"llvm.masked.load.{suffix(vector_type)}.p0"
                    alignment = INT32(1)
                    values = call(builder, name, vector_type, address, alignment, wanted, zeros)
                    builder.store(values, result)
    return builder.load(result)
