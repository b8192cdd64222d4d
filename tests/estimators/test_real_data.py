"""EM beside Newton-Raphson, for every family on every bundled table."""

import pytest
from benchmarks.em_on_real_data import TABLES, verdicts


@pytest.mark.exhaustive
@pytest.mark.parametrize("real", TABLES, ids=lambda each: each.name)
def test_em_reaches_newtons_maximum_on_the_bundled_tables(real):
    found = dict(verdicts([real]))
    assert any(verdict.startswith("They agree") for verdict in found.values())
    assert [label for label, verdict in found.items() if verdict.startswith("MISS")] == []
