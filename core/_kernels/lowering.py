"""Brief LLVM code for what kernels do most: index an array, ask for its shape, and count.

numba copies all the fields of an array or a range to the stack for each of these, and leaves LLVM
to undo that. Here the fields are read where they are, so there is less to write and to optimise.
"""

from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.lowering import Lower

_ZERO = cgutils.intp_t(0)
_ONE = cgutils.intp_t(1)
_COUNTER = types.range_iter64_type
_COUNTED = types.Pair(types.int64, types.boolean)  # what a counter gives
_PAIR_FIELDS = {"pair_first": "first", "pair_second": "second"}


class BriefLower(Lower):
    def lower_expr(self, result_kind: Any, expression: Any) -> Any:
        operation = expression.op
        if operation == "getattr" and expression.attr == "shape":
            if self._is_plain_array(expression.value):
                return self._field(expression.value, "shape")
        elif self._calls(expression, len) and self._is_plain_array(expression.args[0]):
            return self.builder.extract_value(self._field(expression.args[0], "shape"), 0)
        elif operation == "getiter" and self._counts_by_one(expression.value):
            return self._start_counting(expression.value)
        elif operation == "iternext" and self.typeof(expression.value.name) == _COUNTER:
            return self._count(expression.value)
        elif operation in _PAIR_FIELDS and self.typeof(expression.value.name) == _COUNTED:
            return self._field(expression.value, _PAIR_FIELDS[operation])
        return super().lower_expr(result_kind, expression)

    def lower_getitem(
        self, result_kind: Any, expression: Any, source: Any, index: Any, signature: Any
    ) -> Any:
        if self._picks_an_element(source, index):
            address = self._address(source, index)
            item = self.context.unpack_value(self.builder, signature.return_type, address)
        elif is_fixed_pick(self.typeof(source.name), self.typeof(index.name)):
            position = self.typeof(index.name).literal_value
            item = self.builder.extract_value(self.loadvar(source.name), position)
        else:
            return super().lower_getitem(result_kind, expression, source, index, signature)
        return self.context.cast(self.builder, item, signature.return_type, result_kind)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._picks_an_element(target, index):
            return super().lower_setitem(target, index, value, signature)
        item_kind = self.typeof(target.name).dtype
        item = self._cast_var(value, item_kind)
        return self.context.pack_value(self.builder, item_kind, item, self._address(target, index))

    def _find_singly_assigned_variable(self) -> None:
        """These need no place on the stack. Nor does an argument that is never assigned to."""
        super()._find_singly_assigned_variable()
        for name, definitions in self.func_ir._definitions.items():  # noqa: SLF001
            if len(definitions) == 1 and isinstance(definitions[0], ir.Arg):
                self._singly_assigned_vars.add(name)

    def _calls(self, expression: Any, function: Any) -> bool:
        if getattr(expression, "op", None) != "call" or expression.vararg:
            return False
        return getattr(self.typeof(expression.func.name), "typing_key", None) is function

    def _counts_by_one(self, variable: Any) -> bool:
        """Whether it is a `range` that was given no step."""
        if self.typeof(variable.name) != types.range_state64_type:
            return False
        call, *other_definitions = self.func_ir._definitions[variable.name]  # noqa: SLF001
        return not other_definitions and self._calls(call, range) and len(call.args) in (1, 2)

    def _start_counting(self, span: Any) -> Any:
        """numba's iterator over a `range`, without the division and the tests for other steps."""
        builder = self.builder
        start = self._field(span, "start")
        stop = self._field(span, "stop")
        length = builder.sub(stop, start)
        n_left = builder.select(builder.icmp_signed(">", length, _ZERO), length, _ZERO)
        fields = {
            "iter": cgutils.alloca_once_value(builder, start),
            "stop": stop,
            "step": _ONE,
            "count": cgutils.alloca_once_value(builder, n_left),
        }
        model = self.context.data_model_manager[_COUNTER]
        in_order = sorted(fields, key=model.get_field_position)
        return cgutils.make_anonymous_struct(builder, [fields[name] for name in in_order])

    def _count(self, counter: Any) -> Any:
        """The next number of a `range`, and whether there was one left."""
        builder = self.builder
        number_address = self._field(counter, "iter")
        n_left_address = self._field(counter, "count")
        number = builder.load(number_address)
        n_left = builder.load(n_left_address)
        builder.store(builder.add(number, self._field(counter, "step")), number_address)
        builder.store(builder.sub(n_left, _ONE, flags=["nsw"]), n_left_address)
        is_in_range = builder.icmp_signed(">", n_left, _ZERO)
        return cgutils.make_anonymous_struct(builder, [number, is_in_range])

    def _is_plain_array(self, variable: Any) -> bool:
        kind = self.typeof(variable.name)
        return isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned

    def _picks_an_element(self, array: Any, index: Any) -> bool:
        if self.context.enable_boundscheck or not self._is_plain_array(array):
            return False
        kinds = self._position_kinds(index)
        has_every_axis = len(kinds) == self.typeof(array.name).ndim
        return has_every_axis and all(isinstance(kind, types.Integer) for kind in kinds)

    def _position_kinds(self, index: Any) -> list[Any]:
        kind = self.typeof(index.name)
        return list(kind) if isinstance(kind, types.BaseTuple) else [kind]

    def _field(self, variable: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(variable.name)]
        fields = self.loadvar(variable.name)
        return self.builder.extract_value(fields, model.get_field_position(name))

    def _address(self, array: Any, index: Any) -> Any:
        builder = self.builder
        positions = [self.loadvar(index.name)]
        if isinstance(self.typeof(index.name), types.BaseTuple):
            positions = cgutils.unpack_tuple(builder, *positions)
        lengths = cgutils.unpack_tuple(builder, self._field(array, "shape"))
        offset = _ZERO
        for given, kind, length in zip(
            positions, self._position_kinds(index), lengths, strict=True
        ):
            position = self.context.cast(builder, given, kind, types.intp)
            if kind.signed:
                is_from_the_end = builder.icmp_signed("<", position, _ZERO)
                position = builder.select(is_from_the_end, builder.add(length, position), position)
            offset = builder.add(builder.mul(offset, length), position)
        return builder.gep(self._field(array, "data"), [offset])


def is_fixed_pick(source_kind: Any, index_kind: Any) -> bool:
    """Whether this is like `shape[1]`, for which numba would compile a function."""
    if isinstance(source_kind, types.UniTuple) and isinstance(index_kind, types.IntegerLiteral):
        return bool(0 <= index_kind.literal_value < len(source_kind))
    return False
