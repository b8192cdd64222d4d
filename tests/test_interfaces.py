"""Rules for the source that no linter checks."""

import ast
import importlib
import inspect
import pkgutil
from pathlib import Path

import survem
from survem._data.request import KEYWORDS
from survem._likelihood.law import Law

MODULES = [
    importlib.import_module(found.name)
    for found in pkgutil.walk_packages(survem.__path__, "survem.")
]
NODES = [
    node
    for module in MODULES
    for node in ast.walk(ast.parse(Path(module.__file__).read_text(encoding="utf-8")))
]


def test_every_method_of_a_law_is_declared_by_a_base_or_is_its_own_helper():
    """A misspelt hook is never called, and a hook without its base class is never found."""
    laws = {x for module in MODULES for x in vars(module).values() if inspect.isclass(x)}
    laws = {cls for cls in laws if issubclass(cls, Law)}
    hooks = {name for cls in laws for name in cls.__abstractmethods__}
    used = {node.attr for node in NODES if isinstance(node, ast.Attribute)}
    strays = [
        f"{cls.__name__}.{name}"
        for cls in laws
        for name, method in vars(cls).items()
        if inspect.isfunction(method)
        and not name.startswith("_")
        and name not in cls.__abstractmethods__
        and not any(hasattr(base, name) for base in cls.__bases__)
        and (name in hooks or name not in used)
    ]
    assert len(laws) > 20
    assert strays == []


def test_both_signatures_of_a_model_have_the_declared_keywords():
    model = survem.LifetimeModel
    for function, own in (
        (model.__init__, {"self", "endog", "exog", "options"}),
        (model.from_formula, {"formula", "data", "eval_env", "kwargs"}),
    ):
        assert set(inspect.signature(function).parameters) - own == set(KEYWORDS)


def test_no_two_classes_share_a_name():
    names = [node.name for node in NODES if isinstance(node, ast.ClassDef)]
    assert {name for name in names if names.count(name) > 1} == set()
