"""Teach numba to read the records of an `Image`, so that scalar code compiles as it is written.

numba's own arrays, lists and classes count their references, which would cost the kernel more than
its work. These types are bare addresses. Nothing checks an index, and none may be negative.
"""

from __future__ import annotations

import operator
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from microsim.engines.compiled.image import Many, layout
from microsim.engines.scalar.routine import Key, Record, Routine

_WORD, _FLOAT = ir.IntType(64), ir.DoubleType()
VALUES = types.CPointer(types.float64)


class RecordType(types.Type):
    """The address of a record, which is false if it is 0."""

    def __init__(self, record: type) -> None:
        self.record = record
        super().__init__(f"{record.__module__}.{record.__name__}")


class ManyType(types.IterableType):
    """The address and the length of a tuple, a list or an array."""

    def __init__(self, item: types.Type, is_fixed: bool) -> None:
        self.item, self.is_fixed = item, is_fixed
        super().__init__(f"{'tuple' if is_fixed else 'list'} of {item}")

    @property
    def iterator_type(self) -> ItemsType:
        return ItemsType(self)


class ItemsType(types.SimpleIteratorType):
    def __init__(self, many: ManyType) -> None:
        self.many = many
        super().__init__(f"items of {many}", many.item)


@cache
def type_of(kind: Any) -> types.Type:
    """numba's type for a kind of field."""
    if isinstance(kind, Many):
        return ManyType(type_of(kind.item), kind.is_fixed)
    plain = {float: types.float64, int: types.int64, Key: types.int64, bool: types.boolean}
    if kind in plain:
        return plain[kind]
    return RecordType(kind) if issubclass(kind, Record) else numba.from_dtype(kind)


register_model(RecordType)(models.OpaqueModel)


@register_model(ManyType)
class _ManyModel(models.StructModel):
    def __init__(self, manager: Any, own: ManyType) -> None:
        super().__init__(manager, own, [("address", types.voidptr), ("length", types.int64)])


@register_model(ItemsType)
class _ItemsModel(models.StructModel):
    def __init__(self, manager: Any, own: ItemsType) -> None:
        position = types.EphemeralPointer(types.int64)
        super().__init__(manager, own, [("many", own.many), ("position", position)])


def _pointer(context: Any, builder: Any, address: Any, kind: types.Type, index: Any = 0) -> Any:
    first = builder.bitcast(address, context.get_data_type(kind).as_pointer())
    return builder.gep(first, [_WORD(index) if isinstance(index, int) else index], inbounds=True)


def _field(context: Any, builder: Any, record: Any, kind: types.Type, word: int) -> Any:
    return _pointer(context, builder, _pointer(context, builder, record, types.int64, word), kind)


def _load(context: Any, builder: Any, pointer: Any, kind: types.Type, is_fixed: bool) -> Any:
    data = builder.load(pointer)
    if is_fixed and kind != types.float64:  # Another parameter draw may change any float.
        data.set_metadata("invariant.load", builder.module.add_metadata([]))
    return context.data_model_manager[kind].from_data(builder, data)


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, own: RecordType, name: str) -> types.Type | None:
        if name == "run" and issubclass(own.record, Routine):
            return types.BoundFunction(_Run, own)
        field = layout(own.record).get(name)
        return field and type_of(field.kind)


class _Run(AbstractTemplate):
    key = "run a routine"

    def generic(self, arguments: Any, keywords: Any) -> Any:
        numbers = [types.float64] * (len(arguments) - 1)
        return signature(types.float64, VALUES, *numbers, recvr=self.this)


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, own: RecordType, record: Any, name: str) -> Any:
    # Loops over records are too short to gain from being unrolled or vectorised. These prevent it.
    builder.function.attributes.add("optsize")
    builder.function.attributes.add("noimplicitfloat")
    word, kind, is_fixed = layout(own.record)[name]
    pointer = _field(context, builder, record, type_of(kind), word)
    return _load(context, builder, pointer, type_of(kind), is_fixed)


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, called: Any, arguments: Any, name: str) -> None:
    word, kind, is_fixed = layout(called.args[0].record)[name]
    assert not is_fixed, f"{name} is assigned to, and so must be marked as changing"
    value = context.cast(builder, arguments[1], called.args[1], kind := type_of(kind))
    context.pack_value(builder, kind, value, _field(context, builder, arguments[0], kind, word))


@lower_builtin(_Run.key, RecordType, VALUES, types.VarArg(types.float64))
def _run(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    """Call the routine's code. One that is `Known` has none, and its value is read in place."""
    routine, arguments = arguments[0], [*arguments, *[_FLOAT(0)] * (4 - len(arguments))]
    result = cgutils.alloca_once(builder, _FLOAT)
    code = _load(
        context, builder, _field(context, builder, routine, types.int64, 0), types.int64, True
    )
    with builder.if_else(cgutils.is_null(builder, code)) as (known, compiled):
        with known:
            builder.store(builder.load(_field(context, builder, routine, types.float64, 1)), result)
        with compiled:
            kind = ir.FunctionType(_FLOAT, [argument.type for argument in arguments])
            builder.store(
                builder.call(builder.inttoptr(code, kind.as_pointer()), arguments), result
            )
    return builder.load(result)


def _typed(function: Any, first: type, result: Any) -> None:
    """Say that a function takes one of these types first. `result` gives its signature from it."""

    class Template(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return result(arguments[0]) if arguments and isinstance(arguments[0], first) else None

    infer_global(function)(Template)


_typed(bool, RecordType, lambda own: types.boolean(own))
_typed(len, ManyType, lambda own: types.int64(own))
_typed(operator.getitem, ManyType, lambda own: signature(own.item, own, types.int64))
_typed(operator.setitem, ManyType, lambda own: types.none(own, types.int64, own.item))


@lower_builtin(bool, RecordType)
def _is_present(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    return cgutils.is_not_null(builder, arguments[0])


@lower_builtin(operator.is_, RecordType, RecordType)
def _is_same(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    return builder.icmp_unsigned("==", *arguments)


@lower_builtin(len, ManyType)
def _length(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


def _item(context: Any, builder: Any, own: ManyType, many: Any, index: Any) -> Any:
    pointer = _pointer(context, builder, builder.extract_value(many, 0), own.item, index)
    return _load(context, builder, pointer, own.item, own.is_fixed)


@lower_builtin(operator.getitem, ManyType, types.int64)
def _get_item(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    return _item(context, builder, called.args[0], *arguments)


@lower_builtin(operator.setitem, ManyType, types.int64, types.Any)
def _set_item(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    (many, index, value), kind = arguments, called.args[0].item
    pointer = _pointer(context, builder, builder.extract_value(many, 0), kind, index)
    context.pack_value(builder, kind, value, pointer)
    return context.get_dummy_value()


@lower_builtin("getiter", ManyType)
def _items(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    items = context.make_helper(builder, called.return_type)
    items.many, items.position = arguments[0], cgutils.alloca_once_value(builder, _WORD(0))
    return items._getvalue()


@lower_builtin("iternext", ItemsType)
@iternext_impl(RefType.UNTRACKED)
def _next_item(context: Any, builder: Any, called: Any, arguments: Any, result: Any) -> None:
    items = context.make_helper(builder, called.args[0], arguments[0])
    position = builder.load(items.position)
    has_more = builder.icmp_signed("<", position, builder.extract_value(items.many, 1))
    result.set_valid(has_more)
    with builder.if_then(has_more):
        result.yield_(_item(context, builder, called.args[0].many, items.many, position))
        builder.store(builder.add(position, _WORD(1)), items.position)
