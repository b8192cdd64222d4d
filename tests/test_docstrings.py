"""Every public object has a full numpydoc docstring."""

import functools
import inspect
import pkgutil
import re
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import survem
from survem._inference.resampling.goodness import GoodnessOfFit
from survem._inference.resampling.likelihood_ratio import LikelihoodRatio

REFERENCE = (Path(__file__).parents[1] / "docs/api.md").read_text()
LISTED = [pkgutil.resolve_name(x) for x in re.findall(r"^   ~?(survem\.[\w.]+)$", REFERENCE, re.M)]
EXPORTED = [getattr(survem, name) for name in survem.__all__ if name != "datasets"]
#: Users receive these and never construct them, so their constructors need no documentation.
RETURNED = [each for each in LISTED if inspect.isclass(each) and each not in EXPORTED]
RETURNED += [GoodnessOfFit, LikelihoodRatio]


def own_members(cls):
    """Yield the public methods and properties that survem defines for a class."""
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        member = vars(owner)[name]
        if name.startswith("_") or not owner.__module__.startswith("survem"):
            continue
        if isinstance(member, classmethod | staticmethod):
            member = member.__func__
        is_property = isinstance(member, property | functools.cached_property)
        if is_property or inspect.isfunction(member):
            yield f"{owner.__name__}.{name}", member


def public_objects():
    found = {f"{each.__module__}.{each.__name__}": each for each in LISTED + EXPORTED + RETURNED}
    for cls in filter(inspect.isclass, EXPORTED + RETURNED):
        found.update(own_members(cls))
    return {name: each for name, each in found.items() if ":meta private:" not in str(each.__doc__)}


def faults(public):
    """List what a docstring lacks."""
    if not public.__doc__:
        return ["no docstring"]
    sections, found = NumpyDocString(inspect.cleandoc(public.__doc__)), []
    if len(sections["Summary"]) != 1 or not sections["Summary"][0].endswith("."):
        found.append("the summary is not a sentence on one line")
    is_warning_or_error = inspect.isclass(public) and issubclass(public, Exception)
    if not callable(public) or is_warning_or_error:
        return found
    if public in EXPORTED and not sections["Examples"]:
        found.append("no example")
    if public in RETURNED:
        return found
    signature, entries = inspect.signature(public), sections["Parameters"]
    actual = set(signature.parameters) - {"self", "cls"}
    documented = {name for entry in entries for name in re.findall(r"\w+", entry.name)}
    if inspect.isclass(public) and ":class:`LifetimeModel`" in public.__doc__:
        # A model may refer the reader to the keywords that all the models share.
        actual -= set(inspect.signature(survem.LifetimeModel).parameters)
    found += [f"{name} is not documented" for name in sorted(actual - documented)]
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        found += [f"{name} is not a parameter" for name in sorted(documented - actual)]
    found += [f"{entry.name} has no description" for entry in entries if not entry.desc]
    returns = inspect.isfunction(public) and signature.return_annotation not in (None, "None")
    if returns and not sections["Returns"]:
        found.append("no Returns section")
    return found


@pytest.mark.parametrize(("name", "public"), public_objects().items(), ids=public_objects())
def test_public_object_has_a_full_docstring(name, public):
    assert not faults(public), name


def test_the_check_finds_what_is_missing():
    def function(time, weight) -> float:
        """Return a number

        Parameters
        ----------
        time : float
        count : int
            A stale name.
        """

    assert faults(function) == [
        "the summary is not a sentence on one line",
        "weight is not documented",
        "count is not a parameter",
        "time has no description",
        "no Returns section",
    ]
