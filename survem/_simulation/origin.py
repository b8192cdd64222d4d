"""Drawing the rows of a design function, when their origins are uncertain."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from survem._data.design_rows import DesignRows
from survem._data.observations import Observations
from survem._data.origin import delay_column, is_distribution
from survem._errors import DataError
from survem._formula.table import Table
from survem._likelihood.origin.law import OriginLaw
from survem._likelihood.simulation import draw_within
from survem._types import Predictors

#: As ``origin_known``, this says that each failure reveals its origin, as a receipt does.
_ON_FAILURE = "status"


def check_origin_options(options: Mapping[str, Any], design: Any) -> None:
    """Raise a ``DataError`` unless what differs between the rows is in the design's frame."""
    for name in ("origin_delay", "origin_known"):
        given = options.get(name)
        if given is None or is_distribution(given):
            continue
        by_name = isinstance(given, str)
        if (by_name and not callable(design)) or np.ndim(given):
            raise DataError(
                f"In a simulation, an {name}= that differs between the units needs a design that "
                "is a function f(size, rng). Name a column of the frame that it returns."
            )
        if name == "origin_known" and not (by_name and options.get("origin_delay") is not None):
            raise DataError(
                "In a simulation, origin_known= goes with origin_delay=. It names a column of the "
                f'design\'s frame, or is "{_ON_FAILURE}" if each failure reveals its origin.'
            )


def draw_delayed(
    law: OriginLaw,
    options: Mapping[str, Any],
    params: Predictors,
    rows: DesignRows,
    rng: np.random.Generator,
) -> Observations:
    """Draw each row's recorded time within its window, and censor it."""
    known = options.get("origin_known")
    on_failure = known == _ON_FAILURE
    column = delay_column(
        Table.of(rows.frame).argument,
        options.get("origin_delay"),
        not known if on_failure else known,
        None,
    )
    if column is None:
        return draw_within(law, params, rows, rng)
    scales = column.values
    column.forbid(np.isnan(scales), "has missing values", "The design must fill every cell.")
    if not on_failure:
        return replace(draw_within(law.with_scales(scales), params, rows, rng), delay=scales)
    if rows.entry.any() or np.any(rows.limit < np.inf):
        raise DataError(
            f'origin_known="{_ON_FAILURE}" cannot be simulated with truncation. Name a column of '
            "the design's frame instead."
        )
    delays = np.where(scales > 0, scales * law.delay.quantile(rng.random(len(scales))), 0.0)
    ages = np.where(delays < rows.censoring, rows.censoring - delays, 0.0)
    drawn = draw_within(law.with_scales(0.0 * scales), params, rows._replace(censoring=ages), rng)
    times = np.where(drawn.failed, drawn.lower, rows.censoring)
    return Observations.from_status(times, drawn.failed, delay=scales * ~drawn.failed)
