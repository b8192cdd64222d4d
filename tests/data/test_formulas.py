"""A formula means what pandas and patsy say it means."""

import io
import pickle
import types

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import assert_same_fit, fractions_allowed

from survem import DataError, Weibull

WEAR = pd.CategoricalDtype(["low", "medium", "high"], ordered=True)
FIRMWARE = pd.DataFrame(
    {
        "t": [90, 110, 130, 150, 900, 1100, 1300, 1500, 400, 500, 600, 700],
        "fw": np.repeat(["1.1", "1.10", "1.2"], 4),
    }
)
OVEN = pd.DataFrame({"t": [900, 1100, 420, 560, 190, 260], "temp": [40, 40, 60, 60, 80, 80]})


def reloaded(fit, remove_data=True):
    file = io.BytesIO()
    pickle.loads(pickle.dumps(fit)).save(file, remove_data=remove_data)
    return pickle.loads(file.getvalue())


@pytest.mark.parametrize("dtype", [object, "string", "category", "string[pyarrow]"])
def test_labels_keep_their_identity(dtype):
    fit = Weibull.from_formula("t ~ C(fw)", FIRMWARE.astype({"fw": dtype})).fit()
    assert fit.llf == pytest.approx(-69.933, abs=1e-3)
    for each in (fit, reloaded(fit)):
        medians = [each.predict({"fw": [label]}).item() for label in ("1.1", "1.10", "1.2")]
        np.testing.assert_allclose(medians, [121.43, 1214.26, 563.00], atol=0.01)
        assert each.predict({"fw": [1.2]}).item() == medians[2]
        with pytest.raises(DataError, match="several labels"):
            each.predict({"fw": [1.1]})
        with pytest.raises(DataError, match="did not see"):
            each.predict({"fw": ["1.20"]})


def test_a_bare_term_of_numerals_warns_if_labels_merge():
    with pytest.warns(UserWarning, match=r"'1.1' and '1.10'.*C\(fw\)"):
        Weibull.from_formula("t ~ fw", FIRMWARE)
    fit = Weibull.from_formula("t ~ temp", OVEN.astype(str)).fit()
    assert_same_fit(fit, Weibull.from_formula("t ~ temp", OVEN).fit())


@pytest.mark.parametrize("term", ["C(k)", "C(k, Treatment(2))", "C(k, levels=[10, 2, 1])"])
def test_numerals_as_levels_are_coded_as_the_numbers_are(term):
    frame = OVEN.assign(k=[1, 1, 2, 2, 10, 10])
    text, numbers = (Weibull.from_formula(f"t ~ {term}", f) for f in (frame.astype(str), frame))
    assert text.exog_names == numbers.exog_names
    np.testing.assert_array_equal(text.exog, numbers.exog)


def test_a_comparison_warns_of_a_label_that_it_narrowly_misses():
    frame = OVEN.assign(state=["FAILED", "failed", "failed ", "running", "failed", "running"])
    with pytest.warns(UserWarning, match="'FAILED' is not 'failed'"):
        assert Weibull.from_formula("t ~ 1", frame, subset="state == 'failed'").nobs == 3
    assert Weibull.from_formula("t ~ 1", frame, subset="state.isin(['failed'])").nobs == 3
    assert Weibull.from_formula("t ~ 1", frame, subset="state.str.lower() == 'failed'").nobs == 4


def test_known_answers():
    frame = pd.DataFrame(
        {"t": [120, 340, 500, 500, 610, 800], "mode": ["03", "07", "00", "00", "03", "00"]}
    )
    frame["f"] = frame["mode"].mask(frame["mode"] == "00")
    frame["wear"] = pd.Series(["high", "high", "low", "medium", "high", "medium"], dtype=WEAR)
    for status in ("mode != '00'", "mode != 0", "f.notna()", "wear >= 'high'"):
        fit = Weibull.from_formula("t ~ 1", frame, status=status).fit()
        np.testing.assert_allclose(fit.params, [801.017, 1.484], atol=1e-3)
    days = pd.DataFrame({"days": np.int16([300, 900, 1200, 1300, 2900, 3400])})
    fit = Weibull.from_formula("I(days * 24) ~ 1", days).fit()
    np.testing.assert_allclose(fit.params, [44495.8, 1.5304], rtol=4e-5)
    fit = Weibull.from_formula("t ~ I(temp - temp.mean())", OVEN).fit()
    assert reloaded(fit).predict({"temp": [40]}).item() == pytest.approx(1008.21, abs=0.01)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_labels_mapped_to_numbers_give_one_column(dtype):
    frame = OVEN.assign(grade=pd.Series(list("aabbcc"), dtype=dtype))
    fit = Weibull.from_formula("t ~ I(grade.map({'a': 40, 'b': 60, 'c': 80}))", frame).fit()
    assert_same_fit(fit, Weibull.from_formula("t ~ temp", frame).fit())


def clean_frame(rng, size=40):
    """Columns in NumPy's widest types. Those with a capital have empty cells."""

    def drawn(values):
        return rng.permutation(np.resize(values, size))

    frame = pd.DataFrame(
        {
            "t": rng.weibull(2, size) * 100,
            "x": rng.integers(8, 400, size) / 8,
            "k": drawn([1, 2, 100, 120]),
            "g": drawn(["ab", "b", "ca"]),
            "code": drawn(["007", "7", "00", "12"]),
            "digits": drawn(["1", "2", "30"]),
            "wear": pd.Categorical(drawn(WEAR.categories), dtype=WEAR),
            "b": drawn([True, False]),
            "day": pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 700, size), "D"),
        }
    )
    for name in ("x", "k", "g", "code", "wear", "b", "day"):
        gaps = drawn([True] + [False] * 7)
        frame[name.capitalize()] = frame[name].sample(frac=1, random_state=rng).to_numpy()
        frame[name.capitalize()] = frame[name.capitalize()].mask(gaps)
    return frame.astype({"Wear": WEAR, "B": "boolean"})


TEXT = [object, "string", "string[pyarrow]", "category"]
DTYPES = {
    "x": ["float32", "Float64", "Float32", "double[pyarrow]", "Sparse[float]", object],
    "k": ["int8", "uint8", "int16", "uint64", "Int8", "UInt16", "int8[pyarrow]", object],
    "K": ["float32", "Int8", "UInt8", "int16[pyarrow]", object],
    "b": [bool, "boolean", "bool[pyarrow]", object],
    "B": ["boolean", "bool[pyarrow]", object],
    "day": ["datetime64[s]", "timestamp[us][pyarrow]", object],
    **dict.fromkeys(["g", "G", "code", "Code", "digits"], TEXT),
}
DTYPES |= {"X": DTYPES["x"], "Day": DTYPES["day"]}


def disguised(frame, rng):
    frame = frame.astype({name: kinds[rng.integers(len(kinds))] for name, kinds in DTYPES.items()})
    size = len(frame)
    indexes = [frame.index, rng.permutation(size), np.arange(size) % 3, frame.index.astype(str)]
    return frame.set_axis(indexes[rng.integers(len(indexes))])


def filled(values):
    return values.fillna(1.5)


def is_hot(values):
    return values > 20


def doubled(values):
    return 2 * values


def is_spare(labels):
    return labels == "00"


def scaled(values):
    return (values - values.min()) / (values.max() - values.min())


GRADES, LIMIT = {"ab": 1.0, "b": 2.5, "ca": 7.0}, 20

# An expression; where its value is unknown, beyond pandas' NaN; and, if it differs, pandas' code.
NUMBERS = [
    ("k * k * 24", None),
    ("K * K + X", None),
    ("200 - k * 2", None),
    ("k ** 10 / 1e18", None, "k.astype(float) ** 10 / 1e18"),
    ("k ** -1", None, "1 / k"),
    ("np.log(X) * x", None),
    ("X.fillna(0)", None),
    ("K.fillna(K.mean())", None),
    ("X.fillna(K)", None),
    ("X.add(K, fill_value=0)", None),
    ("filled(X)", None),
    ("np.nan_to_num(X)", None),
    ("np.where(X.isna(), x, X)", None),
    ("np.where(b, X, K)", None),
    ("np.where(X > LIMIT, x, 1)", "X.isna()"),
    ("np.select([x > 25, X > 25], [1, k], 3)", "(x <= 25) & X.isna()"),
    ("x.where(X > LIMIT, 1)", "X.isna()"),
    ("X.where(b, 1)", None),
    ("X.clip(10, 30)", None),
    ("(X > LIMIT) * x", "X.isna()"),
    ("(X > LIMIT).astype(int)", "X.isna()"),
    ("K.astype(int)", None, "K"),
    ("G.map(GRADES)", None),
    ("Wear.map({'low': 1, 'medium': 2, 'high': 5})", None),
    ("G.map(lambda label: len(label))", None, "G.str.len()"),
    ("Code.str.len()", None),
    ("Wear.cat.codes", "Wear.isna()"),
    ("Day.dt.month", None),
    ("(Day - day.min()).dt.days + 1", None),
    ("digits * 2 + x", None, "digits.astype(int) * 2 + x"),
    ("doubled(digits)", None, "digits.astype(int) * 2"),
    ("np.sqrt(digits)", None, "np.sqrt(digits.astype(int))"),
    ("digits.map({1: 5, 2: 3, 30: 9})", None, "digits.astype(int).map({1: 5, 2: 3, 30: 9})"),
    ("X / X.max()", None),
    ("abs(X - X.mean()) / x.std()", None),
    ("X / np.median(X)", None, "X / X.median()"),
    ("x * B", None),
]
CONDITIONS = [
    ("X > LIMIT", "X.isna()"),
    ("X.between(10, 30)", "X.isna()"),
    ("is_hot(X)", "X.isna()"),
    ("X.notna()", None),
    ("~G.isna()", None),
    ("G != 'b'", "G.isna()"),
    ("G.isin(['ab', 'b'])", "G.isna()"),
    ("G.isin(['ab', np.nan])", None),
    ("G.fillna('b') == 'b'", None),
    ("G.str.startswith('a')", "G.isna()"),
    ("G.str.contains('a', na=False)", None),
    ("Code == '7'", "Code.isna()"),
    ("code == 7", None, "code.astype(int) == 7"),
    ("code.isin(['007', '00'])", None),
    ("digits.isin([1, 2])", None, "digits != '30'"),
    ("digits > 2", None, "digits == '30'"),
    ("is_spare(code)", None),
    ("K.astype(str) == '2'", "K.isna()", "K == 2"),
    ("Wear >= 'medium'", "Wear.isna()"),
    ("wear.between('low', 'medium')", None),
    ("Wear > wear", "Wear.isna()"),
    ("~B", None),
    ("B.fillna(False)", None),
    ("b & (X > LIMIT)", "b & X.isna()"),
    ("b | (X > LIMIT)", "~b & X.isna()"),
    ("X.isna() | (X > LIMIT)", None),
    ("np.logical_and(b, X > LIMIT)", "b & X.isna()"),
    ("~(X > LIMIT)", "X.isna()"),
    ("Day > '2022-01-01'", "Day.isna()"),
    ("X > X.median()", "X.isna()"),
]
LABELS = [
    ("Code", None),
    ("Code.fillna('none')", None),
    ("Code.str[:1]", None),
    ("g + '-' + digits.str[:1]", None),
    ("np.where(X > LIMIT, 'hot', 'cold')", "X.isna()"),
    ("np.where(G.isna(), 'none', G)", None),
    ("pd.cut(X, [0, 15, 30, 45])", None),
    ("Wear", None),
]


def by_pandas(frame, code, unknown, spelt_out=None):
    scope = globals() | dict(frame.items())
    values = pd.Series(eval(spelt_out or code, scope))
    unknown = values.isna() | (eval(unknown, scope) if unknown else False)
    return values, ~unknown.to_numpy()


@pytest.mark.parametrize("case", NUMBERS + CONDITIONS + LABELS, ids=lambda case: case[0])
def test_an_expression_is_the_column_that_pandas_computes(case):
    code = case[0]
    rng = np.random.default_rng(list(code.encode()))
    for _ in range(2):
        clean = clean_frame(rng)
        frame = disguised(clean, rng)
        if code.startswith("K.astype(str)"):
            frame["K"] = frame["K"].astype("Int8")
        before = frame.copy()
        values, known = by_pandas(clean, *case)
        times, column = clean["t"][known], values[known]
        if case in LABELS:
            exog = pd.get_dummies(column.astype(object)).to_numpy(float)
        else:
            exog = np.column_stack([np.ones(len(column)), column.astype(float)])
        expected = Weibull(times, exog).fit().predict().to_numpy()

        model = Weibull.from_formula(f"t ~ {'C' if case in LABELS else 'I'}({code})", frame)
        assert model.n_dropped == (~known).sum()
        fit = model.fit()
        np.testing.assert_allclose(fit.predict(), expected, rtol=1e-5)
        again = reloaded(fit).predict(disguised(clean, rng)).to_numpy()
        np.testing.assert_array_equal(~np.isnan(again), known)
        np.testing.assert_allclose(again[known], expected, rtol=1e-5)
        for row in (known.argmin(), known.argmax(), rng.integers(len(clean))):
            typed = {name: [None if pd.isna(v) else v] for name, v in clean.iloc[row].items()}
            np.testing.assert_allclose(fit.predict(typed), again[row], rtol=1e-5)

        if case in CONDITIONS:
            model = Weibull.from_formula("t ~ 1", frame, status=code)
            assert model.loglike([90, 2]) == Weibull(times, status=column).loglike([90, 2])
            chosen = Weibull.from_formula("t ~ 1", frame, subset=code).endog
            np.testing.assert_array_equal(chosen, times[column.astype(bool)])
        elif case in NUMBERS:
            size = f"abs({code})"
            left = Weibull.from_formula(f"I({size} + 1) ~ 1", frame, status=1).endog
            np.testing.assert_allclose(left, column.astype(float).abs() + 1, rtol=1e-6)
            with fractions_allowed():
                counted = Weibull.from_formula("t ~ 1", frame, freq_weights=size).nobs
            assert counted == pytest.approx(column.astype(float).abs().sum())
        pd.testing.assert_frame_equal(frame, before)


FRAME = clean_frame(np.random.default_rng(0))


@pytest.mark.parametrize(
    "code",
    [
        "x.rank()",
        "x.cumsum()",
        "x.shift()",
        "X.ffill()",
        "x.rolling(3).mean()",
        "x.groupby(g).transform('mean')",
        "scaled(x)",
        "pd.qcut(x, 3)",
        "pd.cut(x, 3)",
        "g.duplicated()",
        "pd.factorize(g)[0]",
        "x.sort_values().cumsum()",
    ],
)
def test_a_term_that_depends_on_other_rows_refuses_new_ones(code):
    fit = Weibull.from_formula(f"t ~ I({code})", FRAME).fit()
    column = eval(code, globals() | dict(FRAME.items()))
    assert_same_fit(fit, Weibull.from_formula("t ~ z", FRAME.assign(z=column)).fit())
    for each in (fit, reloaded(fit)):
        np.testing.assert_allclose(each.predict(FRAME).dropna(), fit.predict())
        for new in (FRAME[:1], FRAME[5:]):
            with pytest.raises(DataError, match=r"center\(\) or standardize\(\)"):
                each.predict(new)


def test_dependence_that_only_new_rows_show_is_refused():
    fit = Weibull.from_formula("t ~ x.ffill()", FRAME).fit()
    with pytest.raises(DataError, match="depends on the other rows"):
        fit.predict({"x": [3.0, None]})


@pytest.mark.parametrize(
    "terms",
    [
        "center(X) * G",
        "standardize(np.log(X)) + K",
        "bs(X, df=4) + C(G, Sum)",
        "cr(X, df=3, constraints='center') + B",
        "I(center(X) ** 2) + C(Wear, Poly)",
        "te(cr(x, df=3), cr(X, df=3), constraints='center')",
        "np.column_stack([x, X * K])",
        "I(x[:, None] ** [1, 2])",
    ],
)
def test_the_design_is_patsys_on_the_complete_rows(terms):
    used = [name for name in ("X", "K", "G", "B", "Wear") if name in terms]
    complete = FRAME.dropna(subset=used).astype({"B": bool} if "B" in used else {})
    expected = patsy.dmatrix(terms, {**complete, "x": complete["x"].to_numpy()})
    model = Weibull.from_formula(f"t ~ {terms}", FRAME)
    assert model.exog_names[:-1] == expected.design_info.column_names
    np.testing.assert_allclose(model.exog, expected, atol=1e-12)
    fit = model.fit()
    np.testing.assert_allclose(reloaded(fit).predict(complete[3:4]), fit.predict()[3:4])


def test_single_precision_compares_as_it_does_in_pandas():
    frame = OVEN.assign(dose=np.float32([0.1, 0.1, 0.2, 0.1, 0.3, 0.2]))
    assert Weibull.from_formula("t ~ 1", frame, subset="dose <= 0.1").nobs == 3
    fit = Weibull.from_formula("t ~ C(dose)", frame).fit()
    assert fit.predict({"dose": [0.1]}).item() == pytest.approx(fit.predict()[0])


def test_durations_and_local_times():
    start = pd.date_range("2021-03-01 22:00", periods=6, freq="h", tz="Asia/Tokyo")
    frame = OVEN.assign(age=pd.to_timedelta(OVEN["temp"], "D"), start=start)
    assert Weibull.from_formula("t ~ 1", frame, subset="start.dt.hour >= 22").nobs == 2
    expected = Weibull.from_formula("t ~ np.log(temp)", frame).fit()
    for term in ("np.log(age)", "np.log(age.dt.days)"):
        fit = Weibull.from_formula(f"t ~ {term}", frame, time_unit="D").fit()
        assert_same_fit(fit, expected)
        assert fit.predict({"age": [40]}).item() == pytest.approx(expected.predict()[0])


def test_expressions_in_groups_times_and_given():
    fit = Weibull.from_formula("t ~ I(wear >= 'medium')", FRAME).fit()
    robust = [
        fit.model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        for groups in ("Code.fillna('none')", pd.factorize(FRAME["Code"].fillna("none"))[0])
    ]
    assert_same_fit(*robust)
    new = pd.DataFrame({"wear": ["low", "high"], "age": [None, 20.0], "n": np.int8([100, 120])})
    np.testing.assert_array_equal(
        fit.predict(new, "survival", "n * 2 - (wear > 'low')", given="age.fillna(0)"),
        fit.predict(new, "survival", pd.Series([200, 239]), given=[0, 20]),
    )


def by_position(values):
    return np.array([2 * values[i] for i in range(len(values))])


def as_a_column(values):
    return 2 * values.reshape(-1, 1)


@pytest.mark.parametrize("term", ["by_position(X)", "as_a_column(X)"])
def test_a_function_written_for_arrays_works(term):
    fit, expected = (Weibull.from_formula(f"t ~ {t}", FRAME).fit() for t in (term, "I(2 * X)"))
    assert_same_fit(fit, expected)
    np.testing.assert_allclose(reloaded(fit).predict(FRAME[5:9]), expected.predict(FRAME[5:9]))


def above_mean(values, reference):
    return values - pd.DataFrame(reference)["x"].mean()


@pytest.mark.parametrize("reference", ["FRAME", "FRAME.x"])
def test_a_function_can_take_the_fitted_rows_as_a_reference(reference):
    fit = Weibull.from_formula(f"t ~ above_mean(x, {reference})", FRAME).fit()
    np.testing.assert_allclose(fit.predict(FRAME[5:7]), fit.predict()[5:7])
    with pytest.raises(DataError, match="individual rows"):
        fit.save(io.BytesIO(), remove_data=True)


def test_outside_values_are_matched_by_label():
    frame = FRAME.sample(frac=1, random_state=0)
    expected = Weibull.from_formula("t ~ I(x * k)", frame, subset="x > 9").fit()
    counts = FRAME["k"]

    def weighted(values):
        return values * counts

    def product(first, second):
        return first * second

    for term in ("I(x * counts)", "I(x * FRAME.k)", "weighted(x)", "product(x, FRAME.k)"):
        assert_same_fit(Weibull.from_formula(f"t ~ {term}", frame, subset="x > 9").fit(), expected)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + strata(g)", 'formulas={"shape": "g"}'),
        ("x + cluster(g)", '"groups": "g"'),
        ("factor(k)", r"Write C\(k\)"),
        ("as.factor(k)", r"Write C\(k\)"),
        ("poly(x, 2)", r"x \+ I\(x\*\*2\)"),
        ("x + x^2", r"I\(x\*\*2\)"),
        ("I(k^2)", r"I\(k\*\*2\)"),
        ("(x + g)^2", r"\^ is written \*\*"),
        ("I(g %in% c('a'))", r"x\.isin"),
        ("I(g == 'b' & b)", "each comparison in brackets"),
        ("I(!b)", "~ for not"),
        ("log(x)", "np.log"),
        ("smooth(x)", "Define or import it"),
        ("cr(x, df=3)", 'constraints="center"'),
        ("bs(x, df=4, lower_bound=20)", "lower_bound= and upper_bound="),
        ("I(x > 3 and b)", "write & for and"),
        ("I(wear > 'hihg')", "Cannot evaluate"),
        ("np.log(x - 20)", "infinite or undefined"),
        ("day", "holds dates"),
        ("I(g * 2)", "'g' has text where numbers belong"),
        ("np.log(g)", "'g' has text where numbers belong"),
    ],
)
def test_slips_in_a_formula_get_the_right_spelling(terms, message):
    with pytest.raises(DataError, match=message):
        Weibull.from_formula(f"t ~ {terms}", FRAME)


def test_a_spline_says_where_it_is_defined():
    with pytest.raises(DataError, match="outside its outer knots"):
        Weibull.from_formula("t ~ bs(x, df=4)", FRAME).fit().predict({"x": [900]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OVEN.to_csv(sep=";", index=False), 'sep=";"'),
        (OVEN.to_csv(sep="\t", index=False), r'sep="\\t"'),
        ("sep=;\n" + OVEN.to_csv(sep=";", index=False), "skiprows="),
        ("Oven test\n" + OVEN.to_csv(index=False), "skiprows="),
        ("Oven test,,\n" + OVEN.to_csv(), "skiprows="),
    ],
)
def test_a_file_that_was_read_wrongly_is_recognised(text, message):
    with pytest.raises(DataError, match=message):
        Weibull.from_formula("t ~ temp", pd.read_csv(io.StringIO(text)))


PEOPLE = FRAME.assign(patient="Confidential")


@pytest.mark.parametrize(
    "terms",
    [
        "I(x - PEOPLE.x.median())",
        "I(x / np.percentile(PEOPLE['x'], 90))",
        "x.map(lambda value: value - PEOPLE.x.mean())",
        "C(g, levels=sorted(PEOPLE.g.unique())) + x",
        "g.map(PEOPLE.groupby('g').x.mean())",
        "g.map(x.groupby(g).mean().to_dict())",
        "I(x - STUDY.people.x.mean())",
        "I(x - outside.mean())",
        "center(x) + standardize(x ** 2)",
        "cr(x, df=3, constraints='center')",
        "bs(x, knots=PEOPLE.x.quantile([0.5]))",
    ],
)
def test_no_row_reaches_a_file_without_data(terms):
    outside = PEOPLE["x"].to_numpy()
    fit = Weibull.from_formula(f"t ~ {terms}", PEOPLE).fit()
    expected = fit.predict()[:2]
    assert b"Confidential" not in pickle.dumps(fit)
    fit.remove_data()
    content = pickle.dumps(fit)
    # Knots are a few order statistics.
    assert sum(value.tobytes() in content for value in np.unique(outside)) <= 5
    np.testing.assert_allclose(pickle.loads(content).predict(PEOPLE[["x", "g"]][:2]), expected)


class Ranker:
    def __init__(self, values):
        self.values = np.sort(values)

    def __call__(self, values):
        return np.searchsorted(self.values, values)


FEW, STUDY = PEOPLE[:8], types.SimpleNamespace(people=PEOPLE)


@pytest.mark.parametrize(
    "terms",
    [
        "x.isin(PEOPLE.x[PEOPLE.x > PEOPLE.x.mean()])",
        "x.isin(FEW.x)",
        "x.isin(STUDY.people.x[:8])",
        "x.isin(x.value_counts().index[:8])",
        "t.map(FEW.groupby('t').x.mean()).fillna(0)",
        "ranker(x)",
        "t.map(by_time)",
    ],
)
def test_a_term_that_needs_rows_is_not_saved_without_them(terms):
    ranker, by_time = Ranker(PEOPLE["x"]), PEOPLE.set_index("t")["x"]  # noqa: F841
    fit = Weibull.from_formula(f"t ~ {terms}", PEOPLE).fit()
    np.testing.assert_allclose(fit.predict(PEOPLE[:1]), fit.predict()[:1])
    file = io.BytesIO()
    with pytest.raises(DataError, match="individual rows"):
        fit.save(file, remove_data=True)
    assert not file.getvalue()
