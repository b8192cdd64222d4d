import gc
import os

# Each test worker has a core of its own, and BLAS threads would only fight over them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from hypothesis import HealthCheck, Phase, is_hypothesis_test, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    # An example is a seed, and a smaller one is no simpler.
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


#: In a sweep over every model these are slow, and each has a near relative that is quick.
SLOW_CASES = {
    *("FreeWidth", "LateStart", "PerturbedGamma", "LogNormalCure", "UnlikeMixture"),
    *("GeneralizedGamma", "BlockBasu", "ProschanSullo", "PromotionCure"),
    *("Spline", "Piecewise"),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leave to CI the slow cases, and the property tests, which fit many models."""
    for item in items:
        case = item.callspec.params.get("case") if hasattr(item, "callspec") else None
        is_slow = getattr(case, "name", None) in SLOW_CASES
        if is_slow or is_hypothesis_test(getattr(item, "obj", None)):
            item.add_marker(pytest.mark.exhaustive)
    _gather_the_contract(items)


def _gather_the_contract(items):
    """Put the contract's tests of each fit together, so that one worker computes its outputs."""
    places = [i for i, item in enumerate(items) if item.path.parent.name == "contract"]

    def fit_of(item):
        return str(item.callspec.params.get("name")) if hasattr(item, "callspec") else ""

    for place, item in zip(places, sorted((items[i] for i in places), key=fit_of), strict=True):
        items[place] = item


def pytest_collection_finish():
    """Keep the garbage collector from walking through the thousands of tests again and again."""
    gc.collect()
    gc.freeze()
