"""Formulas without an intercept, on a covariate whose zero lies far from the data."""

import numpy as np
import pandas as pd
import pytest
from helpers import boundaries_allowed
from statsmodels.tools.numdiff import approx_fprime

import survem


def by_year(size=300):
    rng = np.random.default_rng(3)
    year, x = rng.integers(1990, 2000, size), rng.normal(size=size)
    life = 100 * rng.weibull(0.95, size) * np.exp(0.3 * (year - 1995) + 0.2 * x)
    end = rng.uniform(50, 900, size)
    frame = pd.DataFrame({"time": np.minimum(life, end), "status": life <= end, "year": year})
    cause = np.where(frame.status, rng.choice(["a", "b"], size), None)
    return frame.assign(x=x, cause=cause, unit=np.arange(size))


#: The class, the main terms, the other formulas, and more keywords. z stands for the year.
MODELS = {
    "Gompertz on time": (survem.Gompertz, "z", {}, {}),
    "Gompertz on both": (survem.Gompertz, "z", {"hazard": "x + I(z + x*x)"}, {}),
    "Gompertz on the hazard": (survem.Gompertz, "1", {"hazard": "z"}, {}),
    "Gompertz with unit_id": (survem.Gompertz, "z", {}, {"unit_id": "unit"}),
    "Gompertz cure": (survem.Cure, "z", {}, {"family": survem.Gompertz, "fixed": {"cure": 0.01}}),
    "Gompertz cause": (
        survem.CompetingRisks,
        "z",
        {},
        {"cause": "cause", "families": {"a": survem.Gompertz}},
    ),
    "Weibull": (survem.Weibull, "1", {"hazard": "z"}, {}),
    "Weibull on both": (survem.Weibull, "x", {"hazard": "z"}, {}),
    "Exponential": (survem.Exponential, "1", {"hazard": "z"}, {}),
    "Extension": (survem.WeibullExtension, "1", {"hazard": "z"}, {}),
}


def model_of(name, origin):
    cls, terms, formulas, keywords = MODELS[name]
    frame = by_year().assign(z=lambda rows: rows.year - origin)
    model = cls.from_formula(
        f"time ~ {terms}", frame, status="status", formulas=formulas, **keywords
    )
    return model, frame[:5]


@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize("name", MODELS)
def test_a_raw_year_is_fitted_as_a_centred_one_is(name, method):
    (raw, rows), (centred, centred_rows) = model_of(name, 0), model_of(name, 1995)
    with boundaries_allowed():
        one, other = raw.fit(method), centred.fit(method)
    assert one.llf == pytest.approx(other.llf, abs=1e-8)
    assert abs(one.mle_retvals["iterations"] - other.mle_retvals["iterations"]) <= 1
    slopes = [each for each in one.params.index if "z" in each]
    np.testing.assert_allclose(one.params[slopes], other.params[slopes], rtol=1e-6)
    np.testing.assert_allclose(one.bse[slopes], other.bse[slopes], rtol=1e-6)
    assert not one.bse.isna().any()
    np.testing.assert_allclose(
        one.get_prediction(rows, "survival", 100).summary_frame(),
        other.get_prediction(centred_rows, "survival", 100).summary_frame(),
        rtol=1e-6,
    )


@pytest.mark.parametrize("name", [name for name in MODELS if name != "Extension"])
def test_derivatives_and_errors_are_those_of_the_parameters_at_zero(name):
    model = model_of(name, 1992)[0]
    fit = model.fit()
    sizes = fit.bse.to_numpy()
    at = fit.params.to_numpy() / sizes + 0.1
    slopes = approx_fprime(at, lambda x: model.loglike(x * sizes), 1e-5, centered=True)
    np.testing.assert_allclose(model.score(at * sizes) * sizes, slopes, rtol=1e-5, atol=1e-6)
    bends = approx_fprime(at, lambda x: model.score(x * sizes) * sizes, 1e-5, centered=True)
    hessian = model.hessian(at * sizes) * np.outer(sizes, sizes)
    np.testing.assert_allclose(hessian, bends, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(
        fit.cov_params(), np.linalg.inv(-model.hessian(fit.params)), rtol=1e-6, atol=1e-20
    )


@pytest.mark.parametrize(
    ("name", "parameter"),
    [("Gompertz on time", "rate"), ("Gompertz on time", "shape"), ("Weibull", "scale")],
)
def test_a_profile_interval_is_that_of_the_parameter_at_zero(name, parameter):
    cls, terms, formulas, _ = MODELS[name]
    fit = model_of(name, 1992)[0].fit()
    for end in fit.conf_int(method="profile").loc[parameter]:
        held = cls.from_formula(
            f"time ~ {terms}",
            by_year().eval("z = year - 1992"),
            status="status",
            formulas=formulas,
            fixed={parameter: end},
        )
        assert 2 * (fit.llf - held.fit().llf) == pytest.approx(1.959964**2, abs=1e-4)


@pytest.mark.parametrize("name", ["Gompertz on time", "Weibull on both"])
def test_default_priors_do_not_depend_on_the_origin(name):
    one, other = (model_of(name, origin)[0].fit_bayes(rng=0, draws=2000) for origin in (1900, 1995))
    slope = one.params.index[-1]
    assert one.params[slope] == pytest.approx(other.params[slope], abs=0.1 * other.bse[slope])
