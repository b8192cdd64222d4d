"""What users of statsmodels, SciPy, pandas, polars and ArviZ expect to work."""

import copy
import math

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula
from helpers import table
from scipy import sparse, stats

import survem
from survem import DataError, Exponential, Weibull

OVEN = table("capacitor").assign(lot=np.arange(64) % 7, bay=np.arange(64) % 9)
MODEL = Weibull.from_formula("hours ~ np.log(voltage) + C(temp_c)", OVEN, status="status")
FIT = MODEL.fit()
DESIGN = patsy.dmatrix("np.log(voltage) + C(temp_c)", OVEN, return_type="dataframe")


def poisson_twin(**keywords):
    """An exponential regression has the likelihood of this Poisson one, with opposite signs."""
    return sm.Poisson(OVEN["status"], DESIGN, exposure=OVEN["hours"]).fit(disp=0, **keywords)


def exponential(**keywords):
    return Exponential.from_formula(MODEL.formula, OVEN, status="status").fit(**keywords)


@pytest.mark.parametrize("cov_type", ["HC1", "hc2", "HC3"])
def test_every_hc_is_statsmodels(cov_type):
    expected = poisson_twin(cov_type=cov_type).bse
    np.testing.assert_allclose(exponential(cov_type=cov_type).bse, expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The two-way")
@pytest.mark.parametrize(
    "groups",
    [["lot", "bay"], OVEN[["bay", "lot"]], OVEN[["lot", "bay"]].to_numpy(), (OVEN.lot, OVEN.bay)],
)
def test_two_way_clusters_are_statsmodels(groups):
    expected = poisson_twin(cov_type="cluster", cov_kwds={"groups": OVEN[["lot", "bay"]].values})
    fit = exponential(cov_type="cluster", cov_kwds={"groups": groups})
    np.testing.assert_allclose(fit.cov_params(), expected.cov_params(), rtol=1e-6)
    assert fit.df_resid_inference == expected.df_resid_inference == 6


def test_an_indefinite_two_way_covariance_warns_and_three_ways_are_refused():
    with pytest.warns(UserWarning, match="not positive semi-definite"):
        fit = exponential(cov_type="cluster", cov_kwds={"groups": ["voltage", "temp_c"]})
    assert np.linalg.eigvalsh(fit.cov_params())[0] < 0
    with pytest.raises(DataError, match="3 columns"):
        exponential(cov_type="cluster", cov_kwds={"groups": OVEN[["lot", "bay", "voltage"]]})


@pytest.mark.parametrize("design", [DESIGN, DESIGN.to_numpy(), sparse.csr_array(DESIGN)])
def test_a_design_matrix_needs_no_formula(design):
    np.testing.assert_allclose(FIT.predict(design, transform=False), FIT.predict(OVEN))
    from_arrays = Weibull(OVEN["hours"], design, status=OVEN["status"]).fit()
    np.testing.assert_allclose(from_arrays.predict(design), FIT.predict(OVEN))


def test_the_arguments_of_statsmodels():
    whole = FIT.conf_int()
    pd.testing.assert_frame_equal(FIT.conf_int(cols=[3, 0]), whole.iloc[[3, 0]])
    pd.testing.assert_frame_equal(FIT.conf_int(cols="shape"), whole.loc[["shape"]])
    for options in ({"method": "profile"}, {"method": "calibrated", "nrep": 19, "side": "lower"}):
        some = FIT.conf_int(0.2, cols=[-1, 1], **options)
        pd.testing.assert_frame_equal(some, FIT.conf_int(0.2, **options).iloc[[-1, 1]])
    with pytest.raises(DataError, match="Did you mean 'shape'"):
        FIT.conf_int(cols=["shap"])
    fit = MODEL.fit(retall=True, skip_hessian=True)
    np.testing.assert_allclose(fit.mle_retvals["allvecs"], fit.history.drop(columns="llf"))


def test_the_frame_is_that_of_statsmodels():
    frame = OVEN.assign(voltage=OVEN["voltage"].mask(OVEN.index == 3))
    arguments = "hours ~ voltage", frame, frame["lot"] > 0
    expected = sm.OLS.from_formula(*arguments).data.frame
    pd.testing.assert_frame_equal(Weibull.from_formula(*arguments).data.frame, expected)
    assert not hasattr(Weibull(OVEN["hours"]).data, "frame")


def test_a_text_constraint_does_not_depend_on_the_formula_engine(monkeypatch):
    if not hasattr(statsmodels.formula, "options"):
        pytest.skip("Before 0.15, statsmodels has only patsy.")
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")
    text, z = "C(temp_c)[T.180] = -0.1", (FIT.params.iloc[1] + 0.1) / FIT.bse.iloc[1]
    assert FIT.wald_test(text).statistic == pytest.approx(z**2)
    assert FIT.f_test(text).statistic == pytest.approx(z**2)
    assert FIT.t_test(text).statistic == pytest.approx(z)


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_everything(copied):
    fit = Weibull.from_formula("hours ~ half(voltage)", OVEN, status="status").fit()
    twin = copied(fit)
    fit.remove_data()
    assert type(twin) is type(fit)
    assert str(twin.summary()) == str(fit.summary())
    plt.close(twin.plot_life_stress("voltage"))
    pd.testing.assert_frame_equal(copied(twin.model).data.frame, OVEN)


half = lambda x: x / 2  # noqa: E731  A lambda cannot be pickled.


def test_a_deep_copy_shares_no_rows():
    assert not np.shares_memory(copy.deepcopy(FIT).model.endog, FIT.model.endog)


@pytest.mark.parametrize("col", [pl.col, *filter(None, [getattr(pd, "col", None)])])
def test_column_expressions_are_refused_by_name(col):
    voltage = col("voltage")
    calls = [
        lambda: Weibull(voltage),
        lambda: Weibull.from_formula("hours ~ 1", OVEN, status=voltage > 250),
        lambda: Weibull.from_formula("hours ~ 1", OVEN, voltage > 250),
        lambda: FIT.predict(OVEN, "survival", voltage),
        lambda: FIT.predict(OVEN, given=voltage),
        lambda: MODEL.fit_groups(voltage),
        lambda: MODEL.fit(cov_type="cluster", cov_kwds={"groups": voltage}),
    ]
    for call in calls:
        with pytest.raises(DataError, match=r"is a p[dl]\.col expression"):
            call()


def test_wide_integers_and_a_time_zone_do_not_matter():
    wide = pl.from_pandas(OVEN).with_columns(
        pl.col("voltage").cast(pl.Int128), serial=pl.lit(2**100, pl.Int128)
    )
    zoned = OVEN.set_index(pd.date_range("2020-10-24", periods=64, freq="h", tz="Europe/Berlin"))
    for frame in (wide, zoned):
        fit = Weibull.from_formula(MODEL.formula, frame, status="status").fit()
        np.testing.assert_allclose(fit.params, FIT.params)
    assert fit.resid.index.equals(zoned.index)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_posterior_with_any_names_is_written_to_netcdf(tmp_path):
    pytest.importorskip("h5netcdf")
    frame = OVEN.assign(chain=OVEN["lot"], g=np.where(OVEN["bay"] > 4, "a/b", "a"))
    model = Exponential.from_formula("hours ~ I(100 / voltage) + chain + g", frame)
    posterior = model.fit_bayes("mh", rng=0, chains=2, draws=100)
    posterior.to_arviz(thin=50).to_netcdf(tmp_path / "posterior.nc")
    read = arviz.from_netcdf(tmp_path / "posterior.nc")["posterior"]
    by_name = {each.attrs["long_name"]: each.values for each in read.data_vars.values()}
    for name, draws in posterior.chains.items():
        np.testing.assert_array_equal(by_name[name], np.asarray(draws)[:, ::50])


def distribution(model, **params):
    return model([1, 2, 3], fixed=params).fit().get_distribution()


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (distribution(Weibull, scale=2e6, shape=0.6), stats.weibull_min(0.6, scale=2e6)),
        (distribution(survem.LogNormal, scale=3, sigma=0.4), stats.lognorm(0.4, scale=3)),
        (distribution(survem.DiscreteWeibull, scale=5, shape=1), stats.geom(-np.expm1(-0.2))),
    ],
)
def test_a_distribution_has_scipys_methods(ours, theirs):
    np.testing.assert_allclose(ours.interval([0.5, 0.9]), theirs.interval([0.5, 0.9]))
    np.testing.assert_allclose(ours.stats("mvsk"), theirs.stats("mvsk"), rtol=1e-7)
    assert (ours.stats("m"), ours.moment(0)) == pytest.approx((theirs.mean(), 1))
    assert ours.entropy() == pytest.approx(theirs.entropy(), rel=1e-8)
    assert ours.expect(lambda x: x**2) == pytest.approx(theirs.moment(2), rel=1e-8)
    lower, upper = theirs.ppf([0.3, 0.8])
    within = {"lb": lower, "ub": upper, "conditional": True}
    expected = theirs.expect(np.log, **within)
    assert ours.expect(math.log, **within) == pytest.approx(expected, rel=1e-8)


def test_expectations_by_row_and_with_a_cured_share():
    rows = pd.DataFrame({"voltage": [200, np.nan, 350], "temp_c": 170})
    scales = FIT.predict(rows, "quantile", prob=1 - np.exp(-1))
    expected = stats.weibull_min(FIT.params["shape"], scale=scales).entropy()
    np.testing.assert_allclose(FIT.get_distribution(rows).entropy(), expected)
    cured = distribution(survem.WeibullCure, cure=0.3, scale=1, shape=1)
    assert np.isnan(cured.entropy())
    assert cured.expect(lambda t: np.exp(-t)) == pytest.approx(0.35)
    with pytest.raises(DataError, match="confidence"):
        cured.interval(95)
