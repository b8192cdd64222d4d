"""With a level that has no failures, every output is that of a huge coefficient, or is refused."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from agreement import comparing
from cases import CASES
from outputs import outputs_of
from registry import refusal
from scenario import built

import survem

#: The kinds of output that a fit at infinity has. It must refuse every other kind.
OFFERED = "predict|population|fitted_average|average|difference|ratio|profile|distribution"
#: Those that are compared in every model. The Weibull compares all that are offered.
EVERYWHERE = "predict (survival|quantile)$"
HUGE = 60.0


def with_survivors_only(scenario):
    """Add a third level, whose units are copies of some that never failed."""
    frame = scenario.frame
    survivors = frame[frame.filter(like="status").eq(0).all(axis=1)][:8].assign(g="c")
    return replace(scenario, frame=pd.concat([frame, survivors], ignore_index=True))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=name, marks=[] if name == "LogNormal" else pytest.mark.exhaustive)
        for name, case in CASES.items()
    ],
)
def test_outputs_at_infinity(case):
    scenario = with_survivors_only(built(case))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = scenario.model().fit(allow_infinite=True)
        finite = fit.params.drop(case.slopes("g[T.c]"))
        huge = scenario.using(fixed=dict.fromkeys(case.slopes("g[T.c]"), HUGE))
        expected = huge.model().fit(start_params=finite)
    assert np.all(fit.params.drop(finite.index) == np.inf)
    with comparing(1e-4, atol=1e-8) as agree:
        agree("llf", fit.llf, expected.llf)
        agree("params", finite, expected.params)
        for key, output in outputs_of(scenario).items():
            if refusal(f"{case.name}: ", key) or key == "profile":
                continue
            if re.match(OFFERED if case.name == "Weibull" else EVERYWHERE, key):
                agree(key, output.values(fit), output.values(expected))
            elif not re.match(OFFERED, key):
                with pytest.raises(survem.DataError, match="at infinity"):
                    output.ask(fit)
