"""Every model is in the contract, and what it is declared to lack is refused."""

import numpy as np
import pytest
from cases import CASES
from outputs import RATIOS, outputs_of
from registry import AWKWARD, each_fit, refusal, scenario_of
from scenario import KEYWORDS, built

import survem


def test_every_public_model_is_registered():
    exported = (getattr(survem, name) for name in survem.__all__)
    models = {x for x in exported if isinstance(x, type) and issubclass(x, survem.LifetimeModel)}
    assert {case.cls for case in CASES.values()} == models - {survem.LifetimeModel}


@pytest.mark.parametrize(
    ("name", "keyword"),
    [(name, each) for name in CASES for each in KEYWORDS if refusal(name, each)],
)
def test_a_keyword_that_a_model_lacks_is_refused(name, keyword):
    plain = built(CASES[name])
    plain.frame["unit"], plain.frame["window"] = plain.frame.index, 0.1
    plain = KEYWORDS[keyword](plain) if keyword == "background" else plain
    keywords = built(CASES["DiscreteWeibull"], keyword).keywords
    with pytest.raises((survem.DataError, TypeError), match=refusal(name, keyword).message):
        plain.using(**keywords).model()


@each_fit
def test_an_output_that_a_fit_lacks_is_refused(name):
    scenario = scenario_of(name)
    for key, output in outputs_of(scenario).items():
        if declared := refusal(name, key):
            with pytest.raises(survem.DataError, match=declared.message):
                output.table(scenario.fit)
    for method in RATIOS:
        if declared := refusal(name, method):
            with pytest.raises(survem.DataError, match=declared.message):
                getattr(scenario.fit, method)()


@pytest.mark.parametrize("name", [name for name in AWKWARD if "infinite" in name])
def test_what_is_named_infinite_is_so(name):
    scenario = scenario_of(name)
    frozen = scenario.fit.get_distribution(scenario.rows)
    ladder = {
        "variance": frozen.var(),
        "mean": frozen.mean(),
        "lifetime": frozen.ppf(0.999),
        "median": frozen.median(),
    }
    infinite = [key for key, values in ladder.items() if np.all(values == np.inf)]
    assert infinite[-1] == name.split()[-1]
