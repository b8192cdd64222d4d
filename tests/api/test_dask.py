"""A fit of a Dask frame is that of the same rows in pandas, however they are partitioned."""

import io
import pickle
import warnings

import cloudpickle
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
from cases import CASES, ROW_COLUMNS
from helpers import with_covariates
from scipy import stats

import survem
from survem import DataError, NoMaximumError

pytestmark = pytest.mark.filterwarnings("ignore::survem.BoundaryWarning")


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set({"scheduler": "sync", "dataframe.convert-string": False}):
        yield


def cut(frame, *cuts):
    ends = zip([0, *cuts], [*cuts, len(frame)], strict=True)
    return of_parts(*(frame.iloc[first:last] for first, last in ends))


def of_parts(*parts):
    return dd.from_delayed(
        [dask.delayed(part, traverse=False) for part in parts], parts[0][:0], verify_meta=False
    )


def fleet(size=120, seed=0):
    """Rows sorted by a factor, whose first level is in the last few rows alone."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(5, 2, size), "g": rng.choice(["b", "c"], size)})
    frame = frame.sort_values("g").set_axis(1000 + 2 * np.arange(size))
    frame.iloc[-9:, 1] = "a"
    life, end = np.exp(0.1 * frame["x"]) * rng.weibull(1.5, size), rng.uniform(0.5, 6, size)
    return frame.assign(
        time=np.minimum(life, end),
        status=(life <= end).astype(int),
        count=rng.integers(1, 4, size),
        site=rng.integers(9, size=size),
    )


def both(frame, formula="time ~ x + g", cuts=(0, 1, 50, 105), cls=survem.Weibull, **keywords):
    keywords = {"status": "status", "eval_env": 1} | keywords
    return (
        cls.from_formula(formula, cut(frame, *cuts), **keywords),
        cls.from_formula(formula, frame, **keywords),
    )


def assert_same(found, expected):
    assert list(found.params.index) == list(expected.params.index)
    for name in ("params", "bse", "llf", "nobs"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-8)


def assert_same_rows(lazy, expected):
    assert dask.is_dask_collection(lazy)
    found = lazy.compute()
    if isinstance(expected, pd.Series | pd.DataFrame):
        assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-12)


FITTED = ["Weibull", "WeibullExtension", "DiscreteWeibull", "LogNormalCure", "WeibullMixture"]


@pytest.mark.parametrize("name", [*FITTED, "PerturbedWeibull", "PointMass", "Causes"])
@pytest.mark.exhaustive
def test_both_methods_on_every_kind_of_row(name):
    case = CASES[name]
    frame = with_covariates(case.frame("everything")).sort_values("upper")
    frame.iloc[3, frame.columns.get_loc("x")] = np.nan
    keywords = {name: name for name in ROW_COLUMNS if name in frame} | case.options
    spread = case.cls.from_formula("time ~ x", cut(frame, 0, 60), **keywords)
    whole = case.model(frame, "x")
    assert spread.endog is None
    assert spread.n_dropped == 1
    for method in ("newton", "em"):
        found, expected = spread.fit(method), whole.fit(method)
        assert_same(found, expected)
    assert found.cov_type == "louis"
    # A Dask frame has no calibrated bounds, so its summary does not advise them.
    advice = ' Use conf_int(method="calibrated").'
    assert str(found.summary()) == str(expected.summary()).replace(advice, "")
    if whole.data.model_frame.law.components:
        assert_same_rows(found.membership, expected.membership)


@pytest.mark.parametrize("name", ["Weibull", "WeibullCure", "WeibullMixture", "Causes"])
def test_rows_enough_for_a_sample_to_give_the_starts(name):
    case = CASES[name]
    frame = case.frame("right", 14_000).sort_values("time")
    keywords = {name: name for name in ROW_COLUMNS if name in frame} | case.options
    spread = case.cls.from_formula("time ~ 1", cut(frame, 700), **keywords)
    method = "em" if name == "Weibull" else "newton"
    assert_same(spread.fit(method), case.model(frame).fit(method))


def test_unseen_units_count_once():
    design = survem.Design(stats.geom(0.06), stats.poisson(2))
    seen = survem.DiscreteWeibull.rvs([6, 1.3], 80, design, rng=0)
    options = {"design": design, "n_unseen": 80 - len(seen), "entry": "entry"}
    spread, whole = both(seen, "time ~ 1", (9,), survem.DiscreteWeibull, **options)
    assert_same(found := spread.fit("em"), expected := whole.fit("em"))
    np.testing.assert_allclose(found.covjhj, expected.covjhj, rtol=1e-8)
    assert_same_rows(spread.loglikeobs(found.params), whole.loglikeobs(found.params))


def test_a_maximum_on_a_boundary_gets_its_profile():
    frame = survem.Weibull.rvs([1, 3], 60, survem.Design(censoring=2.5), rng=0)
    spread, whole = both(frame, "time ~ 1", (), survem.WeibullCure)
    found, expected = spread.fit(), whole.fit()
    assert found.params["cure"] == 0
    assert_same(found, expected)


class Doubled:
    """A user's stateful transform."""

    def __init__(self):
        self.top = -np.inf

    def memorize_chunk(self, x):
        self.top = max(self.top, x.max())

    def memorize_finish(self):
        pass

    def transform(self, x):
        return 2 * x / self.top


doubled = patsy.stateful_transform(Doubled)


@pytest.mark.parametrize(
    ("terms", "keywords"),
    [
        ("center(x) * g", {"freq_weights": "count"}),
        ("standardize(x) + C(site)", {"subset": "site > site.min()"}),
        ("bs(x, df=4)", {"formulas": {"shape": "g"}}),
        ("cr(x, df=3, constraints='center') + doubled(site)", {}),
        ("I((x - x.mean()) / np.std(x)) + C(x > x.median())", {"offset": "site / site.std()"}),
        ("pd.cut(x, [-9, 4, 6, 99]) + offset(x / 9)", {"sampling_weights": "count"}),
        ("g", {"formulas": {"hazard": "x"}, "fixed": {"g[T.c]": 0.1}}),
    ],
)
def test_what_terms_learn_comes_from_every_partition(terms, keywords):
    frame = fleet()
    frame.iloc[[2, 70], 0] = np.nan
    frame.iloc[60, 2] = np.nan
    found, expected = (x.fit() for x in both(frame, f"time ~ {terms}", (0, 50, 105), **keywords))
    assert_same(found, expected)
    assert found.model.n_dropped == expected.model.n_dropped
    np.testing.assert_allclose(found.derived, expected.derived, rtol=1e-8)
    new = frame.query("site > 0").iloc[30:35]
    np.testing.assert_allclose(found.predict(new), expected.predict(new), rtol=1e-8)


def test_text_is_read_as_it_is_in_the_whole_frame():
    frame = fleet().sort_values(["status", "site"])
    frame["lot"] = np.where(np.arange(120) < 100, 1 + frame["site"] % 2, "spare")[::-1]
    frame["lot"] = frame["lot"].where(np.arange(120) % 2 == 0, "spare")
    frame["load"] = frame["x"].round(1).astype(str)
    # Alone, F could mean failed or false.
    frame["status"] = np.where(frame["status"], "F", "S")
    frame.loc[frame.index[0], ["g", "time"]] = "only in a dropped row", np.nan
    found, expected = (model.fit() for model in both(frame, "time ~ lot + load + g"))
    assert_same(found, expected)
    assert str(found.summary()) == str(expected.summary())


def test_categories_that_each_partition_has_found_for_itself():
    frame = fleet()
    spread = cut(frame, 50, 105).astype({"g": "category"})
    whole = survem.Weibull.from_formula("time ~ g", frame, status="status").fit()
    assert_same(survem.Weibull.from_formula("time ~ g", spread, status="status").fit(), whole)
    frame["g"] = pd.Categorical(frame["g"], ["c", "unused", "a", "b"])
    assert_same(*(model.fit() for model in both(frame, "time ~ g")))


def test_a_cause_that_only_one_partition_has():
    frame = CASES["Causes"].frame("right").sort_values(["status", "cause"])
    assert_same(
        *(x.fit() for x in both(frame, "time ~ 1", cls=survem.CompetingRisks, cause="cause"))
    )


def test_parquet_files_and_series_as_arguments(tmp_path):
    frame = fleet()
    with dask.config.set({"scheduler": "threads", "dataframe.convert-string": True}):
        dd.from_pandas(frame, npartitions=3).to_parquet(tmp_path)
        files = dd.read_parquet(tmp_path)
        keywords = {"status": files["status"] == 1, "subset": files["x"] > 2}
        found = survem.Weibull.from_formula("time ~ x + g", files, **keywords).fit()
        beside = files.assign(left=found.predict(files, "remaining", given=files["time"])).compute()
    expected = survem.Weibull.from_formula("time ~ x + g", frame, status="status", subset="x > 2")
    assert_same(found, expected := expected.fit())
    np.testing.assert_allclose(beside["left"], expected.predict(frame, "remaining", given="time"))


@pytest.mark.parametrize("weights", ["freq_weights", "sampling_weights"])
def test_sandwiches(weights):
    spread, whole = both(fleet(), "time ~ x", **{weights: "count"})
    for options in ({"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}):
        assert_same(found := spread.fit(**options), expected := whole.fit(**options))
    assert found.cov_kwds == expected.cov_kwds == {"n_groups": 9}


class TestResults:
    @pytest.fixture(scope="class")
    @classmethod
    def fits(cls):
        frame = fleet()
        frame.iloc[7, 0] = np.nan
        with dask.config.set({"scheduler": "sync", "dataframe.convert-string": False}):
            return [model.fit() for model in both(frame, cuts=(0, 105), freq_weights="count")]

    @pytest.mark.parametrize(
        "read",
        [
            lambda fit: fit.fittedvalues,
            lambda fit: fit.resid,
            lambda fit: fit.predict(which="survival", times=[1, 2]),
            lambda fit: fit.predict(which="remaining", given="site"),
            lambda fit: fit.get_prediction(which="cdf", times="time").summary_frame(0.1),
            lambda fit: fit.get_prediction(which="quantile", prob=[0.1, 0.5]).summary_frame(),
            lambda fit: fit.get_prediction().se,
            lambda fit: fit.model.predict(fit.params),
            lambda fit: fit.model.score_obs(fit.params),
        ],
    )
    def test_a_value_for_each_row_is_lazy(self, fits, read):
        assert_same_rows(*map(read, fits))

    @pytest.mark.parametrize(
        "read",
        [
            lambda fit: fit.llr,
            lambda fit: fit.covjac,
            lambda fit: fit.model.hessian(fit.params),
            lambda fit: fit.model.loglike(fit.params * 1.1),
            lambda fit: fit.get_prediction(None, "rmst", [1, 2], average=True).summary_frame(),
        ],
    )
    def test_sums(self, fits, read):
        np.testing.assert_allclose(*map(read, fits), rtol=1e-8, atol=1e-12)

    def test_new_rows_in_a_dask_frame(self, fits):
        new = fleet(30, 1)
        new.iloc[4, 0] = np.nan
        for fit in fits:
            assert_same_rows(fit.predict(cut(new, 0, 9)), fits[1].predict(new))
        with pytest.raises(DataError, match="lack a column"):
            fits[0].predict(cut(new[["x"]], 9))

    def test_it_is_tested_against_a_fit_in_pandas(self, fits):
        assert survem.compare(*fits).params.shape == (5, 2)
        rows = fleet().drop(index=1014)
        restricted = both(rows, "time ~ x", freq_weights="count")[1].fit()
        np.testing.assert_allclose(*(fit.compare_lr_test(restricted) for fit in fits), rtol=1e-8)
        with pytest.raises(DataError, match="different rows"):
            fits[0].compare_lr_test(both(rows[1:], "time ~ x", freq_weights="count")[1].fit())

    def test_it_is_saved_without_its_rows(self, fits):
        fits[0].save(file := io.BytesIO())
        for loaded in (survem.load(file.getvalue()), pickle.loads(pickle.dumps(fits[0]))):
            assert str(loaded.summary()) == str(fits[1].summary())
            np.testing.assert_allclose(loaded.predict(fleet()), fits[1].predict(fleet()))
            with pytest.raises(DataError, match="Dask frame, which is never saved"):
                loaded.predict()
        assert dask.is_dask_collection(fits[0].predict())

    @pytest.mark.parametrize(
        "use",
        [
            lambda fit: fit.bootstrap(10),
            lambda fit: fit.gof(10),
            lambda fit: fit.forecast(1),
            lambda fit: fit.get_distribution(),
            lambda fit: fit.conf_int(method="calibrated"),
            lambda fit: fit.plot_survival(),
            lambda fit: fit.plot_diagnostics(),
            lambda fit: fit.model.fit("quasi"),
            lambda fit: fit.model.fit_bayes(),
            lambda fit: fit.model.fit_groups("g"),
            lambda fit: fit.model.compare_methods(),
            lambda fit: fit.model.nonparametric(),
            lambda fit: fit.get_prediction().summary_frame(method="profile"),
            lambda fit: fit.predict(given=np.ones(119)),
            lambda fit: fit.contrast(cut(fleet()), fleet()),
        ],
    )
    def test_what_needs_the_rows_together_is_refused(self, fits, use):
        with pytest.raises(DataError, match="Dask frame"):
            use(fits[0])


def spoiled(**cells):
    frame = fleet()
    for name, (rows, value) in cells.items():
        frame[name] = frame[name].astype(object if isinstance(value, str) else float)
        frame.iloc[rows, frame.columns.get_loc(name)] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "formula", "keywords"),
    [
        (spoiled(time=([110], -1)), "time ~ x", {}),
        (spoiled(time=([0, 3, 60, 61, 62, 110, 119], -1)), "time ~ x", {}),
        (spoiled(time=([2], 0), status=([60, 115], 2)), "time ~ x", {}),
        (spoiled(time=([2, 115], np.inf), count=([70], -1)), "time ~ 1", {"freq_weights": "count"}),
        (spoiled(time=([30, 112], -1), status=([70], 2)), "time ~ x", {}),
        (spoiled(x=([55, 111], "n.a.")), "time ~ x", {}),
        (spoiled(x=([55], -1)), "time ~ np.log(x)", {}),
        (
            spoiled(x=([3, 60, 110], np.nan), time=([61, 62], np.nan)),
            "time ~ x",
            {"missing": "raise"},
        ),
        (spoiled(x=(slice(None), np.nan)), "time ~ x", {}),
        (fleet(), "time ~ x", {"subset": "x > 99"}),
        (fleet(), "time ~ sight", {}),
        (fleet(), "time ~ x + I(2 * x)", {}),
        (fleet(), "time ~ g", {"subset": "g == 'b'"}),
        (fleet(), "time ~ x", {"formulas": {"hazard": "x"}}),
        (fleet().assign(status=0), "time ~ x", {}),
        (spoiled(status=(slice(111, None), 0)), "time ~ g", {}),
    ],
)
def test_bad_data_are_reported_as_from_pandas(frame, formula, keywords):
    errors = []
    for rows in (cut(frame, 0, 1, 50, 105), frame):
        with pytest.raises((DataError, NoMaximumError)) as caught:
            survem.Weibull.from_formula(formula, rows, status="status", **keywords).fit()
        errors.append((caught.type, str(caught.value)))
    # A Dask frame has no fit at infinity, so its error must not advise one.
    assert errors[0] == (errors[1][0], errors[1][1].partition(" Or use fit(allow_infinite")[0])


def test_a_row_without_a_cluster_is_named():
    for model in both(spoiled(site=([4, 110], np.nan)), "time ~ 1"):
        with pytest.raises(DataError, match="'site' has missing values, in rows 1008, 1220"):
            model.fit(cov_type="cluster", cov_kwds={"groups": "site"})


def test_a_warning_is_given_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = cut(spoiled(count=([60, 110], 0.5)), 50, 105)
        survem.Weibull.from_formula("time ~ 1", frame, freq_weights="count").fit()
    assert ["not whole numbers" in str(each.message) for each in caught] == [True]


def over_its_top(x):
    return x / x.max()


@pytest.mark.parametrize(
    ("cls", "formula", "keywords"),
    [
        (survem.Weibull, "time ~ x.rank()", {}),
        (survem.Weibull, "time ~ pd.cut(x, 3)", {}),
        (survem.Weibull, "time ~ over_its_top(site)", {}),
        (survem.Weibull, "time ~ g.map(x.groupby(g).mean())", {}),
        (survem.Weibull, "time ~ 1", {"entry": "time.shift(1) / 99"}),
        (survem.Weibull, "time ~ 1", {"freq_weights": np.ones(120)}),
        (survem.Weibull, "time ~ 1", {"subset": [1000, 1002]}),
        (survem.Weibull, "time ~ 1", {"threshold": True}),
        (survem.Weibull, "time ~ 1", {"frailty": "site"}),
        (survem.Weibull, "time ~ 1", {"unit_id": "site"}),
        (survem.InstantaneousWeibull, "time ~ 1", {}),
        (survem.MarshallOlkinWeibull, "time + x ~ 1", {}),
    ],
)
def test_what_cannot_be_read_by_partitions_is_refused(cls, formula, keywords):
    with pytest.raises(DataError, match="Dask frame"):
        cls.from_formula(formula, cut(fleet().sort_values("site"), 10, 60), **keywords)


def test_rows_that_change_between_passes_are_noticed():
    rng = np.random.default_rng(0)
    noisy = cut(fleet(), 50).map_partitions(lambda rows: rows.assign(x=rows["x"] * rng.random()))
    with pytest.raises(DataError, match="Dask frame"):
        survem.Weibull.from_formula("time ~ x", noisy).fit()


def test_no_more_comes_back_from_more_rows():
    def largest_result(size):
        sizes = []

        def get(graph, keys, **_):
            result = dask.get(graph, keys)
            sizes.append(len(cloudpickle.dumps(result)))
            return result

        frame = cut(fleet(size), size // 2)
        with dask.config.set(scheduler=get):
            model = survem.Gompertz.from_formula("time ~ center(x) + g", frame, status="status")
            model.fit(cov_type="HC0").summary()
        return max(sizes)

    assert largest_result(16_000) < 1.1 * largest_result(500) < 16_000


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("hazard", "keywords", "n_warnings"),
    [
        ("1 + x + g", {}, 0),
        ("x", {}, 1),
        ("center(x)", {}, 0),
        ("center(x)", {"freq_weights": "count"}, 1),
        ("I(x - np.average(x, weights=count))", {"freq_weights": "count"}, 0),
        ("1 + x", {"fixed": {"hazard_x": 0.1}}, 0),
    ],
)
def test_the_intercept_of_a_hazard_formula(hazard, keywords, n_warnings):
    fits = []
    for rows in (cut(fleet(), 0, 50, 105), fleet()):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = survem.LogLogistic.from_formula(
                "time ~ 1", rows, status="status", formulas={"hazard": hazard}, **keywords
            )
        assert ["no intercept" in str(each.message) for each in caught] == [True] * n_warnings
        fits.append(model.fit())
    assert_same(*fits)
