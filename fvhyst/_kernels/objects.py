"""Dataclasses whose methods run in Python and in kernels, from one source.

Within a kernel, an instance is a pointer to a structure on the stack of the function that has made
it. Its fields may be assigned, but keep the types that the constructor gave them. It allocates
nothing, so it must not outlive that function. Only the methods that a kernel calls are compiled,
and the others may hold any Python.

numba's `jitclass` does not serve here: it needs the fields' types in advance, replaces the Python
class, and cannot be cached. This module uses numba's low-level extension interface instead.
"""

import dataclasses
import inspect
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

from fvhyst._kernels.storage import note_kernel

_Class = TypeVar("_Class", bound=type)


class _Instance(types.Type):
    """The numba type of an instance. Each class gets a subclass, which has its methods."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self.fields, self.layout = fields, types.Tuple(list(fields.values()))
        super().__init__(f"{type(self).__name__}_{zlib.crc32(self.layout.name.encode()):x}")

    @property
    def key(self) -> Any:
        return self.layout

    def address(self, builder: Any, instance: Any, name: str) -> Any:
        """Code for the pointer to a field."""
        return cgutils.gep_inbounds(builder, instance, 0, list(self.fields).index(name))


class _Pointer(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Instance) -> None:
        super().__init__(manager, kind, manager.lookup(kind.layout).get_value_type().as_pointer())


@extending.infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Instance

    def generic_resolve(self, kind: _Instance, name: str) -> Any:  # type: ignore[override]
        return kind.fields.get(name)


@extending.lower_getattr_generic(_Instance)
def _read_field(context: Any, builder: Any, kind: _Instance, instance: Any, name: str) -> Any:
    return builder.load(kind.address(builder, instance, name))


@extending.lower_setattr_generic(_Instance)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (instance, value) = signature.args, arguments
    value = context.cast(builder, value, given, kind.fields[name])
    builder.store(value, kind.address(builder, instance, name))


def register_class(cls: _Class, options: dict[str, Any]) -> _Class:
    """Let kernels make instances of a dataclass, and call its methods with all their arguments."""
    kind = type(cls.__name__, (_Instance,), {})
    extending.register_model(kind)(_Pointer)
    _register_constructor(cls, kind)
    how: dict[str, Any] = {"jit_options": options, "strict": False}
    for name, method in inspect.getmembers(cls, inspect.isfunction):
        if not name.startswith("__"):
            note_kernel(method)
            extending.overload_method(kind, name, **how)(_choosing(method))
    return cls


def _choosing(method: Callable[..., Any]) -> Callable[..., Any]:
    """A function with the method's arguments, which gives numba that method for any types."""

    def choose(*arguments: Any) -> Callable[..., Any]:
        return method

    choose.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]
    return choose


def _register_constructor(cls: type, kind: type) -> None:
    fields, signature = dataclasses.fields(cls), inspect.signature(cls)

    def instance_type(*arguments: Any, **keywords: Any) -> _Instance:
        given = signature.bind(*arguments, **keywords).arguments
        found = {
            field.name: given[field.name] if field.name in given else numba.typeof(field.default)
            for field in fields
        }
        return kind({name: types.unliteral(own) for name, own in found.items()})

    instance_type.__signature__ = signature  # type: ignore[attr-defined]
    extending.type_callable(cls)(lambda context: instance_type)

    @extending.lower_builtin(cls, types.VarArg(types.Any))
    def construct(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        own = call.return_type
        instance = cgutils.alloca_once(builder, context.get_value_type(own.layout))
        for k, (field, wanted) in enumerate(zip(fields, own.layout, strict=True)):
            if k < len(arguments):
                value = context.cast(builder, arguments[k], call.args[k], wanted)
            else:
                value = context.get_constant_generic(builder, wanted, field.default)
            builder.store(value, own.address(builder, instance, field.name))
        return instance
