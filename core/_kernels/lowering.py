"""Brief LLVM code for what kernels do most: index an array, and ask for its shape.

numba copies an array's whole description to the stack for each of these, and leaves LLVM to undo
that. Here the fields are read where they are. The optimised code is the same, and is made sooner.
"""

from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.lowering import Lower


class BriefLower(Lower):
    def lower_expr(self, result_kind: Any, expression: Any) -> Any:
        if expression.op == "getattr" and expression.attr == "shape":
            if self._is_plain_array(expression.value):
                return self._field(expression.value, "shape")
        elif expression.op == "call":
            function = getattr(self.typeof(expression.func.name), "typing_key", None)
            if function is len and self._is_plain_array(expression.args[0]):
                return self.builder.extract_value(self._field(expression.args[0], "shape"), 0)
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

    def _field(self, array: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(array.name)]
        return self.builder.extract_value(self.loadvar(array.name), model.get_field_position(name))

    def _address(self, array: Any, index: Any) -> Any:
        builder = self.builder
        positions = [self.loadvar(index.name)]
        if isinstance(self.typeof(index.name), types.BaseTuple):
            positions = cgutils.unpack_tuple(builder, *positions)
        lengths = cgutils.unpack_tuple(builder, self._field(array, "shape"))
        offset = zero = cgutils.intp_t(0)
        for given, kind, length in zip(
            positions, self._position_kinds(index), lengths, strict=True
        ):
            position = self.context.cast(builder, given, kind, types.intp)
            if kind.signed:
                is_from_the_end = builder.icmp_signed("<", position, zero)
                position = builder.select(is_from_the_end, builder.add(length, position), position)
            offset = builder.add(builder.mul(offset, length), position)
        return builder.gep(self._field(array, "data"), [offset])


def is_fixed_pick(source_kind: Any, index_kind: Any) -> bool:
    """Whether this is like `shape[1]`, for which numba would compile a function."""
    if isinstance(source_kind, types.UniTuple) and isinstance(index_kind, types.IntegerLiteral):
        return bool(0 <= index_kind.literal_value < len(source_kind))
    return False
