"""Formulas and counts far above real use either work, or are refused before the work."""

import numpy as np
import pandas as pd
import patsy
import pytest

import survem
from survem import DataError, Weibull
from survem._formula import formula_size

RNG = np.random.default_rng(0)
WIDE = pd.DataFrame(RNG.normal(size=(60, 600))).add_prefix("x").assign(t=RNG.weibull(2, 60))


def joined(count, operator="+", pattern="x{}"):
    return f" {operator} ".join(pattern.format(i % 600) for i in range(count))


def test_a_long_sum_is_the_sum():
    frame = WIDE.assign(total=WIDE.iloc[:, :400].sum(axis=1))
    fit, right = (Weibull.from_formula(f"t ~ I({x})", frame).fit() for x in (joined(400), "total"))
    np.testing.assert_allclose(fit.predict(frame[:2]), right.predict(frame[:2]))


def test_a_long_chain_keeps_its_signs_and_its_order():
    status = f"x0 - {' + '.join(['x1'] * 1500)} - x2 > 0"
    model = Weibull.from_formula("t ~ 1", WIDE, status=status)
    assert (
        model.fit().llf == Weibull(WIDE["t"], status=WIDE.eval("x0 + 1498 * x1 - x2 > 0")).fit().llf
    )


def test_a_long_list_of_terms_is_read():
    model = Weibull.from_formula(f"t ~ np.exp(x1) + {' + '.join(['x0'] * 1500)}", WIDE)
    assert model.exog_names == ["Intercept", "np.exp(x1)", "x0", "shape"]


@pytest.mark.parametrize(
    "formula", ["a*b*c - a:b", "0 + (a + b + c)**2", "(a + b)/c + 1", "-1 + a:(b + c)", "a + 0 + 1"]
)
def test_terms_are_those_of_patsy(formula):
    assert (
        formula_size.described(formula).describe()
        == patsy.ModelDesc.from_formula(formula).describe()
    )


@pytest.mark.parametrize("terms", ["g*h", "0 + g:h", "g:x0 + h", "bs(x0, df=4):g:h + x1", "g/h"])
def test_the_count_of_columns_is_exact(terms, monkeypatch):
    frame = WIDE.assign(g=list("ab") * 30, h=list("uvw") * 20)
    width = patsy.dmatrix(terms, frame).shape[1]
    monkeypatch.setattr(formula_size, "DESIGN_COLUMNS", width)
    assert Weibull.from_formula(f"t ~ {terms}", frame).nparams == width + 1
    monkeypatch.setattr(formula_size, "DESIGN_COLUMNS", width - 1)
    with pytest.raises(DataError, match=f"would be {width},"):
        Weibull.from_formula(f"t ~ {terms}", frame)


@pytest.mark.parametrize(
    "terms",
    [
        f"I({joined(2001)})",
        f"I({joined(20_000)})",
        f"I({joined(400, '-')})",
        "x0" + ".abs()" * 400,
        "abs(" * 300 + "x0" + ")" * 300,
        joined(40, "*"),
        f"({joined(40)})**10",
        joined(40, ":", "C(x{} > 0)"),
        "bs(x0, df=1_000_000)",
        "cr(x0, 1_000_000, constraints='center')",
        "bs(x0, knots=np.linspace(-1, 1, 100_000))",
        "te(cr(x0, df=40), cr(x1, df=40))",
    ],
    ids=lambda terms: f"{terms[:15]}-{len(terms)}",
)
def test_what_is_too_large_is_refused_by_a_stated_limit(terms):
    with pytest.raises(DataError, match=r"limit.* is [12],000"):
        Weibull.from_formula(f"t ~ {terms}", WIDE)


def test_the_coefficients_of_all_causes_count_together():
    rows = np.arange(1800)
    frame = pd.DataFrame({"t": 1.0 + rows, "cause": 1 + rows % 30, "g": rows % 899})
    with pytest.raises(DataError, match="26,970, and the limit is 3,000"):
        survem.CompetingRisks.from_formula("t ~ C(g)", frame, cause="cause")
