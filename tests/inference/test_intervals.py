"""Profile intervals, likelihood-ratio tests, the bootstrap and the test of fit."""

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import boundaries_allowed, every_case, fitted, reference_model, table, with_covariates
from scipy import stats

import survem
from survem import DataError, Weibull
from survem._inference.resampling.bootstrap import Refitter
from survem._inference.resampling.resample import resampler
from survem._numerics.streams import Streams

DROP = stats.chi2.ppf(0.95, 1) / 2
each_case = pytest.mark.parametrize("case", every_case, ids=str)


class TestProfile:
    @each_case
    @boundaries_allowed()
    def test_a_fit_fixed_at_an_end_is_lower_by_the_drop(self, case):
        fit = fitted(case.name)
        ends, width = fit.conf_int(method="profile"), fit.params.filter(["width"]).to_dict()
        assert ((ends[0] <= fit.params) & (fit.params < ends[1])).all()
        for name, interval in ends.drop(index=list(width)).iterrows():
            for end in interval[(interval > 0) & (interval < np.inf)]:
                fixed = case.model(case.frame("right"), fixed={name: end, **width})
                # Its intervals take the places of unlike components as known, as the summary says.
                fixed = fixed.fit(
                    start_params=fit.params.drop(name) if "families" in case.options else None
                )
                assert fit.llf - fixed.llf == pytest.approx(DROP, abs=1e-4), name

    def test_a_coefficient_against_an_offset(self):
        frame, fit = table("capacitor"), reference_model("capacitor_weibull").fit()
        for end in fit.conf_int(method="profile").loc["voltage"]:
            shifted = frame.assign(hours=frame["hours"] * np.exp(-end * frame["voltage"]))
            rest = Weibull.from_formula("hours ~ temp_c", shifted, status="status").fit()
            assert fit.llf - (rest.llf - end * frame["voltage"] @ frame["status"]) == pytest.approx(
                DROP, abs=1e-5
            )

    def test_ends_that_do_not_exist_are_those_of_the_range(self):
        assert reference_model("wang_extension").fit().conf_int(method="profile").loc[
            "eta"
        ].tolist() == [0, np.inf]


class TestLikelihoodRatio:
    def test_inside_the_parameter_space(self):
        full, restricted = fitted("Weibull", "g"), fitted("Weibull")
        statistic = 2 * (full.llf - restricted.llf)
        assert full.compare_lr_test(restricted) == pytest.approx(
            (statistic, stats.chi2.sf(statistic, 2), 2)
        )
        simulated = full.compare_lr_test(restricted, method="bootstrap", nrep=150)
        assert simulated.pvalue == pytest.approx(stats.chi2.sf(statistic, 2), abs=0.12)

    @pytest.mark.parametrize(
        ("cls", "options"),
        [(survem.PerturbedWeibull, {"width": 1.0}), (survem.WeibullExtension, {})],
    )
    def test_on_a_boundary_half_of_the_mass_is_at_zero(self, cls, options):
        time = table("aarset")["time"]
        statistic, pvalue, df = cls(time, **options).fit().compare_lr_test(Weibull(time).fit())
        assert (pvalue, df) == pytest.approx((stats.chi2.sf(statistic, 1) / 2, 1))

    def test_p_fixed_at_zero_is_the_weibull(self):
        time = table("aarset")["time"]
        full, null = (
            survem.PerturbedWeibull(time, width=1.0, fixed=fixed).fit()
            for fixed in (None, {"p": 0})
        )
        assert full.compare_lr_test(null) == pytest.approx(
            full.compare_lr_test(Weibull(time).fit())
        )

    def test_where_theory_is_silent_it_simulates(self):
        frame = CASES["WeibullMixture"].frame("right")
        result = fitted("WeibullMixture").compare_lr_test(
            CASES["Weibull"].model(frame).fit(), nrep=9
        )
        assert (result.pvalue, result.df) == (0.1, 3)

    @boundaries_allowed()
    def test_independence_of_pairs(self):
        case = CASES["MarshallOlkin"]
        frame = case.cls.rvs(case.params | {"rate12": 0}, 60, rng=0)
        assert (
            case.model(frame)
            .fit()
            .compare_lr_test(case.model(frame, fixed={"rate12": 0}).fit())
            .pvalue
            == 1
        )
        with pytest.raises(survem.NoMaximumError, match="enough to reject rate12 = 0"):
            case.model(case.frame("right"), fixed={"rate12": 0}).fit()

    def test_refusals(self):
        frame = with_covariates(CASES["Weibull"].frame("right"))
        for restricted, message in (
            (fitted("Weibull", "x"), "not nested"),
            (CASES["Gamma"].model(frame).fit(), "not nested"),
            (fitted("Weibull", "g + x"), "fewer parameters"),
            (fitted("Exponential"), "different rows"),
        ):
            with pytest.raises(DataError, match=message):
                fitted("Weibull", "g").compare_lr_test(restricted)

    @boundaries_allowed()
    @pytest.mark.parametrize(
        ("full", "fixed", "restricted"),
        [
            ("Weibull", {"shape": 2}, "Exponential"),
            ("WeibullExtension", {"eta": 1}, "Weibull"),
            ("PerturbedWeibull", {"p": 0.01}, "Weibull"),
            ("WeibullCure", {"cure": 0.01}, "Weibull"),
        ],
    )
    def test_a_fixed_value_that_the_simpler_model_cannot_take(self, full, fixed, restricted):
        frame = with_covariates(CASES["Weibull"].frame("right"))
        fit = CASES[full].model(frame, "x", fixed=fixed).fit()
        with pytest.raises(DataError, match="not nested"):
            fit.compare_lr_test(CASES[restricted].model(frame).fit())


class TestBootstrap:
    @pytest.mark.parametrize("name", ["Weibull", "WeibullExtension", "WeibullMixture"])
    def test_refits_reach_the_maximum_of_their_resample(self, name):
        refitter = Refitter(fitted(name).record)
        with np.errstate(all="ignore"):
            samples = refitter.draw(Streams([np.random.default_rng(seed) for seed in range(10)]))
            thetas = refitter.fit(samples).thetas
        for number, theta in enumerate(thetas):
            with np.errstate(all="ignore"):
                _, score, hessian = samples.likelihood(refitter.template, number).evaluate(theta)
            assert 0 <= score @ np.linalg.solve(-hessian, score) < 1e-3**2

    def test_the_exponential_against_its_exact_distribution(self):
        time = table("wang")["time"]
        boot, mean, pivot = (
            survem.Exponential(time).fit().bootstrap(1500, rng=0),
            time.mean(),
            stats.gamma(18, scale=1 / 18),
        )
        assert stats.kstest(boot.params["scale"] / mean, pivot.cdf).pvalue > 0.01
        np.testing.assert_allclose(
            boot.conf_int(0.1).loc["scale"], mean * np.array(pivot.interval(0.9)), rtol=0.03
        )
        normal = mean - boot.bias["scale"] + np.array(stats.norm.interval(0.9)) * boot.bse["scale"]
        np.testing.assert_allclose(boot.conf_int(0.1, "normal").loc["scale"], normal)
        assert "1,500 replicates: 0 failed" in str(boot.summary())

    def test_bca_by_case_agrees_with_scipy(self):
        time = stats.lognorm(1).rvs(25, random_state=3)
        boot = survem.Exponential(time).fit().bootstrap(2500, "case", rng=0)
        expected = stats.bootstrap(
            (time,), np.mean, confidence_level=0.8, n_resamples=50_000, random_state=0
        ).confidence_interval
        np.testing.assert_allclose(boot.conf_int(0.2, "bca").loc["scale"], expected, rtol=0.02)
        assert boot.conf_int(0.2, "bca").loc["scale", 1] > 1.02 * boot.conf_int(0.2).loc["scale", 1]

    @each_case
    def test_resamples_are_observed_as_the_sample_was(self, case):
        for scheme in case.schemes:
            model = case.model(case.frame(scheme, 4000), fixed=case.params)
            sample = model.data.model_frame.likelihood.data
            with np.errstate(all="ignore"):
                rows, data, *_ = resampler(
                    "parametric", model.data.model_frame.likelihood, np.empty(0)
                )(Streams([np.random.default_rng(0)]))
            assert data.n_units == sample.n_units
            np.testing.assert_array_equal(data.window(), np.array(sample.window())[:, rows])
            for kind in (lambda d: d.failed, lambda d: d.exact, lambda d: d.lower == 0):
                shares = [
                    np.average(kind(each), axis=-1, weights=each.counts) for each in (data, sample)
                ]
                np.testing.assert_allclose(*shares, atol=0.05, err_msg=scheme)

    @pytest.mark.parametrize("kind", ["parametric", "case"])
    @pytest.mark.parametrize(
        "name",
        ["channing_weibull", "turbine_wheel_weibull", "interval_open_ends", "retinopathy_mobw"],
    )
    def test_its_errors_are_near_those_of_large_samples(self, name, kind):
        model = reference_model(name)
        fit = model.fit(cov_type="HC0" if kind == "case" else None)
        np.testing.assert_allclose(fit.bootstrap(120, kind, rng=0).bse, fit.bse, rtol=0.25)

    def test_with_a_known_design_the_unseen_units_vary_too(self):
        design = survem.Design(stats.geom(0.06), stats.poisson(2))
        frame = survem.DiscreteWeibull.rvs([6, 1.3], 300, design, rng=0)
        fit = CASES["DiscreteWeibull"].model(frame, design=design, n_unseen=300 - len(frame)).fit()
        for kind in ("parametric", "case"):
            np.testing.assert_allclose(fit.bootstrap(100, kind, rng=0).bse, fit.bse, rtol=0.25)

    def test_failed_replicates_are_counted(self):
        with pytest.warns(UserWarning, match="no maximum and are left out"):
            boot = reference_model("one_failure_inside").fit().bootstrap(40, "case", rng=0)
        assert 0 < boot.n_failed == 40 - len(boot.params)


class TestGoodnessOfFit:
    def test_it_rejects_a_weibull_for_aarset(self):
        assert reference_model("aarset_weibull").fit().gof(199, rng=0).pvalue < 0.01

    def test_for_complete_data_it_is_anderson_darling(self):
        fit = Weibull(CASES["Weibull"].frame("complete")["time"]).fit()
        u, ranks = np.sort(fit.get_distribution().cdf(fit.model.endog)), np.arange(1, 151)
        assert fit.gof(2, 0).statistic == pytest.approx(
            -150 - np.mean((2 * ranks - 1) * np.log(u * (1 - u[::-1]))), rel=0.01
        )

    @pytest.mark.parametrize("scheme", ["entry", "everything"])
    @pytest.mark.exhaustive
    def test_it_holds_its_level(self, scheme):
        case = CASES["Exponential"]
        # Counts would repeat exact times, which a continuous model is right to reject.
        models = (case.model(case.frame(scheme, 50, seed), freq_weights=None) for seed in range(50))
        pvalues = pd.Series([model.fit().gof(19, seed).pvalue for seed, model in enumerate(models)])
        assert stats.binomtest(int((pvalues <= 0.2).sum()), 50, 0.2).pvalue > 0.01
        assert abs(pvalues.mean() - 0.525) < 0.11
