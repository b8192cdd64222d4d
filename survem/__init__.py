"""Lifetime models in the style of statsmodels, fitted by EM or by Newton-Raphson."""

import importlib as _importlib
import pathlib as _pathlib
import re as _re
import typing as _typing

# statsmodels sets warning filters on import. Done any later, that would override the user's own.
import statsmodels.tools.sm_exceptions as _sm_exceptions  # noqa: F401

__version__ = "0.2.0"

# The stub beside this file lists the exports. A name's module is imported on its first use.
_STUB = _pathlib.Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_MODULES = {name: module for module, name in _re.findall(r"from (\S+) import (\w+) as", _STUB)}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> _typing.Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'survem' has no attribute {name!r}")
    if _MODULES[name] == __name__:
        return _importlib.import_module(f"survem.{name}")
    globals()[name] = getattr(_importlib.import_module(_MODULES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
