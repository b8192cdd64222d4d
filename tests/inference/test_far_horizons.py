"""Areas under the survival function, with infinite lifetimes, heavy tails and far horizons."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import survem

TIMES, STATUS = [1.0, 2, 3, 4, 5, 6], [1, 1, 1, 1, 1, 0]
FADING = {"rate": 0.15, "shape": -0.16}
CLUSTERS = {"frailty": [0, 0, 1, 1, 2, 2]}
CAUSES = {"cause": [*"ababa", None], "families": {"a": survem.Gompertz, "b": survem.LogLogistic}}
HISTORY = pd.DataFrame({"unit": 0, "start": [0, 1], "t": [1, 2], "s": [0, 1], "x": [0, 1]})


def known(cls, fixed, **keywords):
    return cls(TIMES, status=STATUS, fixed=fixed, **keywords).fit()


def along_a_history(cls, fixed):
    rows = {"status": "s", "entry": "start", "unit_id": "unit"}
    return cls.from_formula("t ~ x", HISTORY, **rows, fixed=fixed | {"x": 0.5}).fit()


def with_causes(shape):
    fixed = {"a_rate": 0.1, "a_shape": -0.2, "b_scale": 50, "b_shape": shape}
    return known(survem.CompetingRisks, fixed, **CAUSES)


INFINITE_MEANS = {
    "Gompertz": lambda: known(survem.Gompertz, FADING),
    "few survive": lambda: known(survem.Gompertz, {"rate": 0.9, "shape": -0.1}),
    "threshold": lambda: known(survem.Gompertz, FADING, threshold=1 / 2),
    "frailty": lambda: known(survem.Gompertz, FADING | {"frailty_variance": 2}, **CLUSTERS),
    "cure": lambda: known(survem.Cure, FADING | {"cure": 0.2}, family=survem.Gompertz),
    "heavy": lambda: known(survem.LogLogistic, {"scale": 2, "shape": 1}),
    "causes": lambda: with_causes(0.7),
    "history": lambda: along_a_history(survem.Gompertz, FADING),
    "heavy history": lambda: along_a_history(survem.LogLogistic, {"Intercept": 1, "shape": 0.5}),
}


def area(fit, age, end):
    """Integrate the predicted survival over log time, by Gauss and Legendre's rule."""
    nodes, weights = special.roots_sh_legendre(12)
    cuts = np.union1d(np.geomspace(age or 1e-20, end, 400), [0.5, 1] * (age == 0))
    widths = np.diff(np.log(cuts))
    times = cuts[:-1, None] * np.exp(widths[:, None] * nodes)
    survival = fit.predict(None, "survival", times.ravel(), given=age).iloc[0].to_numpy()
    return (survival.reshape(times.shape) * times) @ weights @ widths


@pytest.mark.parametrize("age", [0, 3])
@pytest.mark.parametrize("name", INFINITE_MEANS)
def test_rmst_is_the_area_and_the_mean_is_infinite(name, age):
    fit, ends = INFINITE_MEANS[name](), [4, 300, 1e6, 1e30]
    found = fit.predict(None, "rmst", ends, given=age).iloc[0]
    np.testing.assert_allclose(found, [age + area(fit, age, end) for end in ends], rtol=1e-8)
    assert fit.predict(None, "mean", given=age).iloc[0] == np.inf


def test_a_fitted_gompertz_in_which_some_units_never_fail():
    times = [1, 1, 2, 2, 3, 4, 5, 6, 8, 10, 13, 19, *[60] * 8]
    fit = survem.Gompertz(times, status=np.less(times, 60)).fit()
    line = fit.get_prediction(None, "rmst", 300).summary_frame().iloc[0]
    assert line["predicted"] == pytest.approx(126.29, abs=0.005)
    assert 0 < line["ci_lower"] < line["predicted"] < line["ci_upper"] < 300


@pytest.mark.parametrize("variance", [1.3, 1.48, 1.499])
def test_a_mean_that_is_only_just_finite(variance):
    fixed = {"scale": 2, "shape": 1.5, "frailty_variance": variance}
    burr = 2 / 1.5 * variance ** (-1 / 1.5) * special.beta(1 / 1.5, 1 / variance - 1 / 1.5)
    life = known(survem.Weibull, fixed, **CLUSTERS).get_distribution()
    assert (life.mean(), life.var()) == pytest.approx((burr, np.inf), rel=1e-8)
