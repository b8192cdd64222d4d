"""The pandas labels that statsmodels asks a model for."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from survem._likelihood.model_frame import ModelFrame


class Labels:
    """Stands where statsmodels keeps ``model.data``, and labels results with pandas.

    ``model_frame`` is all that survem itself knows of the data.
    """

    def __init__(self, model_frame: ModelFrame) -> None:
        self.model_frame = model_frame
        self.xnames = self.param_names = self.cov_names = list(model_frame.layout.names)
        self.ynames = " + ".join(model_frame.time_names)

    @property
    def row_labels(self) -> pd.Index | None:
        """The labels of the rows in use."""
        return self.model_frame.labels() if self.model_frame.in_memory else None

    @property
    def frame(self) -> pd.DataFrame:
        """The rows that ``from_formula`` was given, within ``subset``, dropped or not."""
        table = self.model_frame.table
        if table is None or table.frame is None:
            raise AttributeError(
                "This model has no frame: it was made from arrays or from a Dask frame, or it was "
                "loaded from a file, or its data were removed."
            )
        return table.frame.iloc[
            slice(None) if table.given_rows is None else table.given_rows
        ].copy()

    def wrap_output(self, values: Any, how: str = "columns", names: Any = None) -> Any:
        """Label a vector or a matrix by parameter, if it has a line for each."""
        labels, shape = _index_of(tuple(self.xnames)).copy(), np.shape(values)
        if isinstance(values, pd.Series | pd.DataFrame) or shape[:1] != (len(labels),):
            return values
        if len(shape) == 1:
            return pd.Series(values, labels, copy=True)
        return pd.DataFrame(values, labels, labels if how == "cov" else None, copy=True)


@functools.lru_cache(maxsize=64)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    # pandas takes a tenth of a small fit's time to make an index of text.
    return pd.Index(names)
