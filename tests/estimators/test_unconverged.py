"""What a fit that did not converge tells its user."""

import copy
import warnings

import pytest
from estimators.test_latent import by_age
from statsmodels.tools.sm_exceptions import ConvergenceWarning


@pytest.mark.parametrize(
    ("keywords", "advised", "not_advised"),
    [
        ({"method": "em", "latent": "unseen", "maxiter": 3}, '"conditional"', "search|accel"),
        ({"maxiter": 1}, "a larger maxiter", "newton|search|latent"),
        ({"method": "em", "maxiter": 1, "accelerate": False}, "accelerate=True", "latent"),
    ],
    ids=str,
)
def test_the_advice_names_only_settings_that_are_not_in_use(keywords, advised, not_advised):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        by_age().fit(**keywords)
    (advice,) = (str(each.message).partition("Try")[2] for each in caught)
    assert advised in advice
    assert not any(word in advice for word in not_advised.split("|"))


OUTPUTS = {
    "predict": lambda fit: fit.predict(),
    "get_prediction": lambda fit: fit.get_prediction(),
    "contrast": lambda fit: fit.contrast({"x": [1]}, {"x": [0]}),
    "forecast": lambda fit: fit.forecast(1),
    "get_distribution": lambda fit: fit.get_distribution(),
    "conf_int": lambda fit: fit.conf_int(),
    "cov_params": lambda fit: fit.cov_params(),
    "time_ratios": lambda fit: fit.time_ratios(),
    "t_test": lambda fit: fit.t_test("x = 0"),
    **{
        name: lambda fit, name=name: getattr(fit, name)
        for name in ("bse", "pvalues", "aic", "derived", "resid", "fittedvalues", "information")
    },
}


@pytest.mark.parametrize("name", OUTPUTS)
def test_every_output_of_a_fit_that_did_not_converge_warns(name):
    model = by_age(terms="x")
    with pytest.warns(ConvergenceWarning):
        fit = model.fit(maxiter=3)
    for each in (fit, copy.deepcopy(fit)):
        with pytest.warns(ConvergenceWarning, match=f"so {name} is computed from its last iterate"):
            OUTPUTS[name](each)
    assert "Warning: The fit did not converge" in str(fit.summary())
