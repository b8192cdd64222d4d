"""The plot that ranks groups by a prediction, with its confidence intervals."""

import numpy as np

from survem._display.plots.canvas import axes_or_new, finish, plain, unused_colours
from survem._errors import DataError, quietly
from survem._inference.prediction.by_group import GroupPrediction
from survem._inference.prediction.prediction import Question
from survem._types import Axes, BandMethod, Figure, Seed

_MOST_LABELS = 40
#: The quantities that may differ by large factors, and so have a log scale.
_LIVES = ("median", "quantile", "mean", "remaining", "mtbf")


def _name_of(question: Question, time_unit: str | None) -> str:
    which, at, age = question.which, question.at.item(), question.age.item()
    names = {"quantile": f"B{100 * at:g} life", "cure": "cure fraction"}
    names |= {each: f"{each} life" for each in ("median", "mean", "remaining")}
    name = names.get(which, f"{which} at {at:g}") + f", given survival to {age:g}" * (age > 0)
    return f"{name} ({time_unit})" if time_unit and (which != "cure" or age) else name


@quietly
def plot_ranking(
    prediction: GroupPrediction,
    time_unit: str | None,
    alpha: float,
    method: BandMethod,
    nrep: int | None,
    rng: Seed,
    ax: Axes | None,
) -> Figure:
    """Draw the predictions in order. An arrow marks an interval that leaves the scale."""
    question = prediction.single_question()
    table = prediction.summary_frame(alpha, "both", method, nrep, rng)
    table = table.droplevel(-1) if question.grid else table
    is_log = question.which in _LIVES
    title = f"{_name_of(question, time_unit)}, with its {100 * (1 - alpha):g}% interval"
    missing = table["predicted"].isna()
    shown = table[~missing].sort_values(["predicted", "ci_lower"], kind="stable")
    value, lower, upper = values = shown[["predicted", "ci_lower", "ci_upper"]].to_numpy().T
    on_scale = np.isfinite(values) & ((values > 0) | (not is_log))
    if not on_scale.any():
        raise DataError(
            "No group has a finite prediction or bound to draw. See .fits for groups without an "
            'estimate, or choose another which, such as "survival" at a time within the data.'
        )
    ax, ranks = axes_or_new(ax), np.arange(len(shown))
    colour, is_labelled = next(unused_colours(ax)), len(shown) <= _MOST_LABELS
    ax.set_xscale("log" if is_log else "linear")
    ax.update_datalim(np.column_stack([values[on_scale], np.zeros(on_scale.sum())]))
    ax.margins(x=0.1)
    ax.plot(
        value[on_scale[0]],
        ranks[on_scale[0]],
        "o",
        color=colour,
        markersize=5 if is_labelled else 2,
    )
    left, right = ax.set_xlim(ax.get_xlim())
    ax.hlines(ranks, lower.clip(left, right), upper.clip(left, right), colour, linewidth=1)
    for beyond, edge, arrow in ((lower < left, left, "<"), (upper > right, right, ">")):
        ax.plot(np.full(beyond.sum(), edge), ranks[beyond], arrow, color=colour, clip_on=False)
    ax.set_ylim(-0.5 - 0.01 * len(shown), len(shown) * 1.01 - 0.5)
    name = ", ".join(map(str, table.index.names))
    if is_labelled:
        labels = [", ".join(map(str, x)) if isinstance(x, tuple) else x for x in shown.index]
        ax.set_yticks(
            ranks, map(plain, labels), fontsize="small" if len(shown) < 20 else "xx-small"
        )
    else:
        name += ", by rank"
    left_out = f" ({missing.sum():,} without an estimate not shown)" * bool(missing.any())
    return finish(ax, title, name + left_out, False)
