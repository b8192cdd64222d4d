"""Every plot takes a colour and a label, shows in a dark style, and draws on any Axes."""

import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import table
from matplotlib import colors

import survem
from survem import DataError, Weibull

WANG, OVEN = table("wang")["time"], table("capacitor")
FIT = Weibull(WANG).fit()
BAKED = Weibull.from_formula("hours ~ voltage", OVEN, status="status").fit()
PLOTS = {
    **{
        name: getattr(FIT, f"plot_{name}")
        for name in ("survival", "hazard", "probability", "convergence", "profile", "diagnostics")
    },
    "life_stress": lambda **style: BAKED.plot_life_stress("voltage", **style),
    "forecast": lambda **style: BAKED.plot_forecast([100, 200], **style),
    "hazard_ratio": lambda **style: BAKED.plot_hazard_ratio(OVEN[-1:], OVEN[:1], **style),
    "ttt": lambda **style: survem.plot_ttt(WANG, **style),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend_of(ax):
    return {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_takes_a_colour_and_a_label_on_free_axes_in_a_dark_style(name):
    with plt.style.context("dark_background"):
        figure = plt.figure()
        PLOTS[name](ax=figure.add_axes((0.1, 0.1, 0.8, 0.8)), color="lime", label="$mine$")
    own = [x for label, x in legend_of(figure.axes[0]).items() if label.startswith(r"\$mine\$")]
    assert {colors.to_hex(line.get_color()) for line in own} == {"#00ff00"}
    for ax in figure.axes:
        assert all(max(colors.to_rgb(line.get_color())) >= 0.5 for line in ax.lines)
        for box in filter(None, (text.get_bbox_patch() for text in ax.texts)):
            assert np.max(box.get_facecolor()[:3]) < 0.5


def test_several_curves_keep_their_names_and_take_a_colour_each():
    (ax,) = BAKED.plot_survival(exog={"voltage": [200, 300]}, color=["r", "b"], label="new").axes
    found = {label: colors.to_hex(line.get_color()) for label, line in legend_of(ax).items()}
    assert found == {"new, voltage = 200": "#ff0000", "new, voltage = 300": "#0000ff"}
    assert "old" in legend_of(FIT.plot_hazard(label="old").axes[0])
    with pytest.raises(DataError, match="color"):
        FIT.plot_hazard(color="no colour")


def test_every_plotting_method_has_the_keywords():
    classes = [type(survem.compare(FIT)), survem.CompetingRisks.results_class]
    methods = [getattr(each, x) for each in classes for x in dir(each) if x.startswith("plot")]
    assert len(methods) > 10
    for method in methods:
        assert {"color", "label"} <= set(inspect.signature(method).parameters), method
