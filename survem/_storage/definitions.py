"""Classes and functions in a saved state: by name, or beside it if a script defines them.

A worker process cannot import ``__main__``, but cloudpickle sends what is defined there by value,
provided that it meets the objects themselves.
"""

import contextlib
import functools
import importlib
import io
import pickle
import sys
import types
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from survem._errors import DataError
from survem._families.base import Family
from survem._storage.names import FAMILIES, VERSION_2_FAMILIES, family_class, own_family

#: Classes by their saved names, and whatever else the pickler met by its persistent id.
Definitions = dict[tuple[str, str] | int, Any]

_CARRIED: ContextVar[Definitions | None] = ContextVar("carried", default=None)


@contextlib.contextmanager
def carrying(definitions: Definitions | None) -> Iterator[None]:
    """Put a script's definitions in this mapping, and find them there. None means by name alone."""
    token = _CARRIED.set(definitions)
    try:
        yield
    finally:
        _CARRIED.reset(token)


def name_of(cls: type) -> tuple[str, str]:
    """Return the names by which a class can be found again."""
    names, carried = (cls.__module__, cls.__qualname__), _CARRIED.get()
    if carried is not None and cls.__module__ == "__main__":
        carried[names] = cls
    elif "<locals>" in cls.__qualname__:
        raise DataError(
            f"{cls.__name__} is defined inside a function, so it could not be loaded again. "
            "Define it in a module."
        )
    return names


def locate(module: str, name: str) -> Any:
    """Find a class by the names that were saved."""
    carried = _CARRIED.get() or {}
    if (module, name) in carried:
        return carried[module, name]
    try:
        return functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except (ImportError, AttributeError):
        raise DataError(
            f"The saved results need {name} from the module {module}. Define or import it first."
        ) from None


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> int | str | None:
        if isinstance(value, type) and value.__module__.startswith("survem._"):
            return next((name for name in FAMILIES if family_class(name) is value), None)
        carried = _CARRIED.get()
        is_definition = isinstance(value, type | types.FunctionType)
        if carried is None or not is_definition or value.__module__ != "__main__":
            return None
        number = len(carried)
        carried[number] = value
        return number

    def reducer_override(self, value: Any) -> Any:
        """Save a model's own family as a call of its class, without its private attributes."""
        if isinstance(value, Family) and any(value is own_family(name) for name in FAMILIES):
            return type(value), ()
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        family = VERSION_2_FAMILIES.get(f"{module}.{name}")
        return super().find_class(module, name) if family is None else family_class(family)

    def persistent_load(self, key: int | str) -> Any:
        if isinstance(key, str):
            return family_class(key)
        definition = (_CARRIED.get() or {})[key]
        # A function comes back from a worker as a copy, and only the original can be saved by name.
        original = getattr(sys.modules["__main__"], definition.__qualname__, None)
        code = getattr(definition, "__code__", None)
        return original if code and code == getattr(original, "__code__", None) else definition


def dumps(state: Any, protocol: int) -> bytes:
    """Pickle a state, leaving out the definitions that are being carried."""
    content = io.BytesIO()
    _Pickler(content, protocol).dump(state)
    return content.getvalue()


def loads(content: bytes) -> Any:
    """Invert ``dumps``."""
    return _Unpickler(io.BytesIO(content)).load()
