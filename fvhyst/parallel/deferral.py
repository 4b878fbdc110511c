"""A problem's input, kept as it is now for ranks that evaluate their parts later."""

import copy
import functools
import sys
import sysconfig
import types
from numbers import Number
from typing import Any

import numpy as np

from fvhyst.parallel import launch


def wanted() -> bool:
    """Whether the program has started MPI itself, on several ranks.

    It then probably shares the mesh, and no rank should build arrays over all of it.
    """
    if not launch.worlds():
        return False
    launch.abort_on_uncaught_errors()
    return True


def snapshot(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """A copy that does not follow the variables of the program, such as that of a loop.

    A function gets the present values of the variables that it names. The objects of libraries,
    fvhyst's among them, are shared.
    """
    seen = {} if seen is None else seen
    if id(value) in seen:
        return seen[id(value)]
    if isinstance(value, types.FunctionType):
        return value if _installed(value) else _function(value, seen)
    if isinstance(value, types.MethodType):
        return types.MethodType(snapshot(value.__func__, seen), snapshot(value.__self__, seen))
    if isinstance(value, functools.partial):
        function, *arguments = (snapshot(part, seen) for part in (value.func, *value.args))
        return functools.partial(function, *arguments, **snapshot(value.keywords, seen))
    if isinstance(value, np.ndarray):
        return value.copy() if value.flags.writeable else value
    if isinstance(value, list) and value and all(isinstance(x, Number | list) for x in value):
        return copy.deepcopy(value)
    if type(value) in (dict, types.MappingProxyType):
        seen[id(value)] = entries = dict[Any, Any]()
        entries.update({key: snapshot(entry, seen) for key, entry in value.items()})
        return entries
    settings = hasattr(value, "__dict__") and not (
        isinstance(value, type) or _installed(type(value))
    )
    if settings or isinstance(value, types.SimpleNamespace):
        seen[id(value)] = twin = copy.copy(value)
        vars(twin).update(snapshot(vars(value), seen))
        return twin
    return value


def _installed(thing: Any) -> bool:
    """Whether a function or a class comes from a library, and so not from the program."""
    module = str(thing.__module__)
    if module.partition(".")[0] in {"fvhyst", *sys.stdlib_module_names} - {"__main__"}:
        return True
    folders = sysconfig.get_path("purelib"), sysconfig.get_path("platlib")
    return str(getattr(sys.modules.get(module), "__file__", "")).startswith(folders)


def _function(function: types.FunctionType, seen: dict[int, Any]) -> types.FunctionType:
    variables = dict(function.__globals__)
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    twin = types.FunctionType(function.__code__, variables, None, function.__defaults__, cells)
    twin.__kwdefaults__, twin.__dict__ = function.__kwdefaults__, function.__dict__
    seen[id(function)] = twin
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
        for name in variables.keys() & set(code.co_names):
            variables[name] = snapshot(function.__globals__[name], seen)
    for cell, old in zip(cells, function.__closure__ or (), strict=True):
        if old != types.CellType():  # a variable that is not yet assigned stays so
            cell.cell_contents = snapshot(old.cell_contents, seen)
    return twin
