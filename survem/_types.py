"""Type aliases shared by every layer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:
    # matplotlib is imported only when something is drawn.
    Axes, Figure = type("Axes", (), {}), type("Figure", (), {})

Array: TypeAlias = NDArray[Any]

#: A float, an array or a ``Jet``: code that takes one takes all three.
Value: TypeAlias = Any

#: One value per parameter of a law, each on its link scale.
Predictors: TypeAlias = Sequence[Value]

#: Anything that ``numpy.random.default_rng`` takes.
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None

#: Some of the lifetimes in a row that has several, or None for that of the whole unit.
Component: TypeAlias = int | str | Sequence[int | str] | None


class _HasColumns(Protocol):
    @property
    def columns(self) -> Any: ...


#: A frame of pandas or of polars, or columns by name.
Frame: TypeAlias = _HasColumns | Mapping[str, Any] | Array

#: A value for each row: an array, a Series, a number, a column's name or an expression.
PerRow: TypeAlias = ArrayLike | None

#: Rows to predict for.
Exog: TypeAlias = Frame | ArrayLike | None

#: Values by parameter name, or in the order of ``params``.
Params: TypeAlias = Mapping[str, float] | Sequence[float] | pd.Series | Array

Missing: TypeAlias = Literal["none", "raise", "drop"]
Side: TypeAlias = Literal["both", "lower", "upper"]
BandMethod: TypeAlias = Literal["wald", "link", "profile", "calibrated"]
Average: TypeAlias = bool | Literal["population"]
