"""Several plots on one Axes, legends that keep clear, and the plots of step-stress tests."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import fitted, reference_model, table
from matplotlib.colors import to_hex

import survem
from survem import DataError, LogNormal, Weibull

TIMES = table("wang")["time"].to_numpy()
STATUS = np.arange(18) < 14
SLOW, FAST = (Weibull(times, status=STATUS).fit() for times in (TIMES, TIMES**0.7 / 50))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def in_view(ax, line):
    """Count the points of a line that lie within the Axes."""
    points = (ax.transData - ax.transAxes).transform(line.get_xydata())
    return np.all((points > -1e-9) & (points < 1 + 1e-9), axis=1).sum()


PLOTS = {
    "probability": lambda fit, ax: fit.plot_probability(ax),
    "survival": lambda fit, ax: fit.plot_survival(ax),
    "hazard": lambda fit, ax: fit.plot_hazard(ax),
    "profile": lambda fit, ax: fit.plot_profile("shape", ax),
    "convergence": lambda fit, ax: fit.plot_convergence(ax),
    "forecast": lambda fit, ax: fit.plot_forecast([0.1, 1, 5], ax),
    "ttt": lambda fit, ax: survem.plot_ttt(fit, ax=ax),
    "incidence": lambda fit, ax: fitted("Causes").plot_incidence(ax, given=0.5 * (fit is FAST)),
}


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize("fits", [(SLOW, FAST), (FAST, SLOW)], ids=["slow first", "fast first"])
def test_a_second_plot_hides_nothing_and_has_its_own_colour(name, fits):
    ax, drawn = plt.subplots()[1], []
    for fit in fits:
        count = len(ax.lines)
        PLOTS[name](fit, ax)
        (alone,) = PLOTS[name](fit, None).axes
        alone.autoscale_view()
        drawn.append((ax.lines[count], in_view(alone, alone.lines[0])))
    ax.autoscale_view()
    assert all(in_view(ax, line) >= count > 0 for line, count in drawn)
    assert len({to_hex(line.get_color()) for line, _ in drawn}) == 2
    labels = [text.get_text() for text in ax.get_legend().texts]
    assert len(set(labels)) == len(labels)


def test_a_second_fit_is_drawn_on_the_first_paper():
    (ax,), other = SLOW.plot_probability().axes, LogNormal(TIMES).fit()
    count = len(ax.lines)
    other.plot_probability(ax)
    times, heights = ax.lines[count].get_data()
    np.testing.assert_allclose(-np.expm1(-np.exp(heights)), other.get_distribution().cdf(times))
    assert ax.lines[1].get_color() != ax.lines[count + 1].get_color()
    (box,) = ax.texts
    assert "Weibull\n" in box.get_text() and "LogNormal\n" in box.get_text()
    with pytest.raises(DataError, match="already holds Weibull probability paper"):
        other.plot_probability(ax, paper=LogNormal)
    ax.clear()
    assert "LogNormal scale" in other.plot_probability(ax).axes[0].get_ylabel()


@pytest.mark.parametrize("size", [(6.4, 4.4), (4, 3), (3, 2.2)])
@pytest.mark.parametrize("use", [None, {"celsius": [80]}, {"celsius": [80, 100]}])
def test_the_legend_keeps_clear_of_the_estimates(size, use):
    celsius = np.repeat([130, 150, 175], 20)
    noise = np.random.default_rng(1).normal(0, 0.5, 60)
    frame = pd.DataFrame(
        {"celsius": celsius, "hours": np.exp(0.7 * survem.arrhenius(celsius) - 12 + noise)}
    )
    figure, ax = plt.subplots(figsize=size)
    LogNormal.from_formula("hours ~ arrhenius(celsius)", frame).fit().plot_probability(ax, exog=use)
    figure.canvas.draw()
    box = ax.texts[0].get_bbox_patch().get_window_extent()
    assert not ax.get_legend().get_window_extent().overlaps(box)


class TestStepStress:
    @pytest.fixture(scope="class")
    @staticmethod
    def fit():
        return reference_model("step_stress").fit()

    @pytest.mark.parametrize("name", ["plot_probability", "plot_survival"])
    @pytest.mark.parametrize("method", ["wald", "link"])
    def test_the_data_are_drawn_beside_a_use_level(self, fit, name, method):
        alone = getattr(fit, name)().axes[0].lines[1]
        (ax,) = getattr(fit, name)(exog={"volts": [6]}, method=method).axes
        np.testing.assert_allclose(ax.lines[2].get_xydata(), alone.get_xydata())
        assert in_view(ax, ax.lines[2]) == len(alone.get_xdata()) > 30

    def test_an_equivalent_time_has_the_survival_of_its_history(self, fit):
        frame = table("hard/step_stress.csv")
        last = frame.sort_values(["unit", "stop"]).groupby("unit").tail(1).query("status == 1")
        (ax,) = fit.plot_life_stress("volts", use=6).axes
        volts, times = next(line for line in ax.lines if line.get_label() == "failed").get_data()
        np.testing.assert_array_equal(volts, last["volts"])
        along = [
            fit.predict(frame[frame["unit"] == row.unit], "survival", row.stop).item()
            for row in last.itertuples()
        ]
        constant = fit.predict(pd.DataFrame({"volts": volts, "t": times}), "survival", "t")
        np.testing.assert_allclose(constant, along)

    def test_a_refusal_gives_its_own_reason(self, fit):
        with pytest.raises(DataError, match="saved fit"):
            pickle.loads(pickle.dumps(fit)).plot_life_stress("volts")
        rows = {"status": "status", "entry": "start", "unit_id": "unit"}
        hazard = Weibull.from_formula(
            "stop ~ 1", table("hard/step_stress.csv"), formulas={"hazard": "volts"}, **rows
        )
        with pytest.raises(DataError, match="hazard formula"):
            hazard.fit().plot_life_stress("volts")
