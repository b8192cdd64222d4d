"""Arrays, indexes and frozen distributions as Python's built-in types.

Pickles of NumPy and pandas objects name private modules that move between versions.
"""

import importlib
import types
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from survem._data.design import Design
from survem._data.distributions import (
    frozen_equivalent,
    histogram_of,
    is_frozen,
    is_one_distribution,
    is_random_variable,
    picklable,
)
from survem._data.life_table import LifeTable
from survem._inference.prediction.distribution import Distribution
from survem._inference.prediction.source import Source
from survem._likelihood.clustered.course import Conditions
from survem._storage import names
from survem._storage.definitions import locate, name_of

_TAG = "__survem__"


def encode(value: Any) -> Any:
    """Return a value as built-in types. What is not known here is left to pickle."""
    if isinstance(value, np.ndarray | np.generic):
        return _encode_array(value)
    if type(value) is dict:
        return {key: encode(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(encode, value))
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if isinstance(value, types.ModuleType):
        return _tagged("module", name=value.__name__)
    if isinstance(value, Design):
        return _tagged("design", arguments=vars(value))
    if isinstance(value, LifeTable):
        return _tagged("life table", arguments=value.arguments())
    if is_random_variable(value) and is_one_distribution(value):
        frozen = frozen_equivalent(value)
        return picklable(value) if frozen is None else encode(frozen)
    if isinstance(value, Distribution) and value.source.is_single:
        source = value.source.first_row()
        is_frailty = isinstance(source.component, Conditions)
        component = {"frailty": source.component.multiplier} if is_frailty else source.component
        saved = source._replace(model=name_of(source.model), component=component)
        return _tagged("fitted", **names.SOURCE.of(saved))
    if is_frozen(value):
        frozen_with = {"args": value.args, "kwds": value.kwds}
        if type(value.dist) is stats.rv_histogram:
            return _tagged("histogram", histogram=histogram_of(value.dist), **frozen_with)
        if hasattr(value.dist, "xk"):
            return _tagged("masses", values=(value.dist.xk, value.dist.pk), **frozen_with)
    name = getattr(getattr(value, "dist", None), "name", None)
    if isinstance(name, str) and type(getattr(stats, name, None)) is type(value.dist):
        return _tagged("distribution", name=name, args=value.args, kwds=value.kwds)
    return value


def _tagged(tag: str, **fields: Any) -> dict[str, Any]:
    return {_TAG: tag, **encode(fields)}


def _encode_array(value: Any) -> Any:
    if value.dtype.kind == "O":
        return _tagged("objects", shape=value.shape, items=value.ravel().tolist())
    if value.dtype.kind == "f" and value.dtype.itemsize > 8:
        # Extended precision differs between machines, so it is kept as a sum of two doubles.
        rounded = value.astype(float)
        return _tagged("extended", parts=[rounded, (value - rounded).astype(float)])
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        return value.item()
    return _tagged("array", dtype=value.dtype.str, shape=value.shape, bytes=value.tobytes())


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        return _tagged("levels", levels=[index.get_level_values(i) for i in range(index.nlevels)])
    if isinstance(index, pd.RangeIndex):
        return _tagged("range", range=(index.start, index.stop, index.step), name=index.name)
    zone = getattr(index, "tz", None)
    values = index.to_numpy() if zone is None else index.tz_convert(None).to_numpy()
    return _tagged("index", values=values, zone=zone, name=index.name)


def decode(value: Any) -> Any:
    """Invert ``encode``."""
    if type(value) in (list, tuple):
        return type(value)(map(decode, value))
    if type(value) is not dict:
        return value
    fields = {key: decode(item) for key, item in value.items()}
    match fields.pop(_TAG, None):
        case "array":
            return np.frombuffer(fields["bytes"], fields["dtype"]).reshape(fields["shape"]).copy()
        case "objects":
            return np.fromiter(fields["items"], object).reshape(fields["shape"])
        case "extended":
            return np.asarray(fields["parts"][0], np.longdouble) + fields["parts"][1]
        case "levels":
            return pd.MultiIndex.from_arrays(fields["levels"])
        case "range":
            return pd.RangeIndex(*fields["range"], name=fields["name"])
        case "index":
            index = pd.Index(fields["values"], name=fields["name"], tupleize_cols=False)
            zone = fields["zone"]
            return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
        case "module":
            return importlib.import_module(fields["name"])
        case "design":
            return Design(**fields["arguments"])
        case "life table":
            return LifeTable(**fields["arguments"])
        case "fitted":
            source = Source(**names.SOURCE.arguments(fields))
            is_frailty = isinstance(source.component, dict)
            component = Conditions(source.component["frailty"]) if is_frailty else source.component
            source = source._replace(model=locate(*source.model), component=component)
            return Distribution(source.lifetime(), np.array(False), source.time_unit, source)
        case "histogram":
            generator = stats.rv_histogram(fields["histogram"], density=True)
            return generator(*fields["args"], **fields["kwds"])
        case "masses":
            generator = stats.rv_discrete(values=fields["values"])
            return generator(*fields["args"], **fields["kwds"])
        case "distribution":
            return getattr(stats, fields["name"])(*fields["args"], **fields["kwds"])
    return fields
