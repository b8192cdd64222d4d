"""Everything that a user can compute from a fit, each as a question to ask of any scenario."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

#: In typical lifetimes. They are past the age of every row, and whole in a discrete model.
TIMES = np.array([0.625, 1.25])
PROBS = [0.1, 0.45, 0.9]
#: The power of the time's unit in each prediction.
POWERS = {
    **dict.fromkeys(["survival", "cdf", "cumhazard", "cure"], 0),
    **dict.fromkeys(["density", "hazard"], -1),
    **dict.fromkeys(["median", "quantile", "mean", "remaining", "rmst"], 1),
}
#: A median is a quantile, the remaining life is the mean less the age, and the cure fraction is a
#: survival probability. These variants are asked only of plain predictions.
DISTINCT = {k: power for k, power in POWERS.items() if k not in ("median", "remaining", "cure")}
#: Their rows depend on how the covariates are coded, so they are checked against the predictions.
RATIOS = ("time_ratios", "hazard_ratios")


class Output(NamedTuple):
    """``ask(fit)`` gives a prediction or a frame. ``power`` is that of the time's unit in it."""

    ask: Callable
    power: int = 0

    def table(self, fit):
        """Return a frame with the values first, then any standard errors and intervals."""
        answer = self.ask(fit)
        return answer if isinstance(answer, pd.DataFrame) else answer.summary_frame()

    def values(self, fit):
        """Return the values alone, which is quicker."""
        answer = self.ask(fit)
        return (
            answer.iloc[:, 0].to_numpy() if isinstance(answer, pd.DataFrame) else answer.predicted
        )


def question(scenario, which):
    """Return the keywords that ask for one kind of prediction."""
    if which in ("median", "mean", "remaining", "cure"):
        return {"which": which}
    at = {"prob": PROBS} if which == "quantile" else {"times": list(TIMES * scenario.typical)}
    return {"which": which, **at}


def suffix_of(lifetime):
    return "".join(f" {key}={value}" for key, value in lifetime.items())


def outputs_of(scenario):
    """Return every output by name. The first word of a name is its kind."""
    outputs = {}
    for lifetime in scenario.lifetimes:
        found = _predictions(scenario, lifetime) | _others(scenario, lifetime)
        outputs |= {name + suffix_of(lifetime): output for name, output in found.items()}
    return outputs | _combinations(scenario) | _of_the_whole_fit(scenario)


def _call(method, *args, power=0, **keywords):
    return Output(lambda fit: getattr(fit, method)(*args, **keywords), power)


def _predictions(scenario, lifetime):
    predict = functools.partial(_call, "get_prediction", scenario.rows, given="lived", **lifetime)
    return {
        f"predict {which}": predict(**question(scenario, which), power=power)
        for which, power in ((DISTINCT if lifetime else POWERS) | {"incidence": 0}).items()
    }


def _others(scenario, lifetime):
    rows, typical = scenario.rows, scenario.typical

    def distribution(fit):
        frozen = fit.get_distribution(rows, **lifetime)
        in_time = [frozen.ppf(0.3), frozen.isf(0.3), frozen.mean(), frozen.std()]
        return pd.DataFrame([frozen.sf(typical), *(each / scenario.stretch for each in in_time)])

    outputs = {"distribution": Output(distribution)}
    if "frailty" not in lifetime:
        forecast = functools.partial(_call, "forecast", **lifetime)
        fleet = {"exog": rows, "age": "lived", "count": "share"}
        outputs["forecast survivors"] = forecast([typical / 2])
        outputs["forecast fleet"] = forecast(
            TIMES * typical, max_age=1.5 * typical, cumulative=False, **fleet
        )
    return outputs


def _combinations(scenario):
    """Return the outputs that combine rows. Without covariates, only their ages differ."""
    rows, outputs = scenario.rows, {}

    def add(name, predictions, method, *args, **keywords):
        for which in predictions:
            power = 0 if name == "ratio" else POWERS[which]
            asked = question(scenario, which) | keywords
            outputs[f"{name} {which}"] = _call(method, *args, power=power, **asked)

    lifetime, varied = scenario.combined_lifetime, scenario.terms != "1"
    population = {"average": "population", "weights": "share", "given": "lived"} | lifetime
    add("population", DISTINCT if varied else ["survival"], "get_prediction", rows, **population)
    add("fitted_average", ["survival"], "get_prediction", average=True, **lifetime)
    if varied:
        add("average", ["mean"], "get_prediction", rows, average=True, weights="share", **lifetime)
        add("difference", ["rmst"], "contrast", rows[1:], rows[:1], **lifetime)
        add("ratio", ["hazard"], "contrast", rows[1:], rows[:1], kind="ratio", **lifetime)
    if scenario.recurrent:
        asked = {"which": "mtbf", "times": list(TIMES * scenario.typical), "power": 1}
        outputs["predict mtbf"] = _call("get_prediction", rows, **asked)
        outputs["population mtbf"] = _call("get_prediction", rows, **asked, **population)
    if "unit_id" in scenario.keywords:
        add("history", DISTINCT, "get_prediction", scenario.history)
    return outputs


def _of_the_whole_fit(scenario):
    rows, typical = scenario.rows, scenario.typical

    def profile(fit):
        prediction = fit.get_prediction(rows[:1], "survival", typical)
        return prediction.summary_frame(method="profile")

    def profile_of_populations(fit):
        sets = rows[1:], rows[:1]
        asked = {"times": 1.25 * typical, "given": "lived", "average": "population"}
        return fit.contrast(*sets, "survival", **asked).summary_frame(method="profile")

    # It is slow, and asks no more of a model than the profile of one row does.
    is_weibull = scenario.case.name == "Weibull"
    slow = (
        {"profile_difference": Output(profile_of_populations)}
        if is_weibull and scenario.terms != "1"
        else {}
    )
    return {
        "profile": Output(profile),
        **slow,
        "derived": Output(lambda fit: _without_units(fit.derived, scenario.stretch)),
        "joint_survival": Output(
            lambda fit: pd.DataFrame(np.ravel(fit.joint_survival(typical / 2, typical, rows)))
        ),
    }


def _without_units(derived, stretch):
    derived = derived.copy()
    derived.loc[derived.index.str.contains("mean|median|time")] /= stretch
    derived.loc[derived.index.isin(["rate", "min_hazard"])] *= stretch
    derived.loc[derived.index == "mu", derived.columns != "se"] -= np.log(stretch)
    return derived
