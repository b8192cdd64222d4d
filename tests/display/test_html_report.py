"""The report of a fit in one HTML file."""

import base64
import pickle
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import CASES
from helpers import boundaries_allowed, table, with_covariates

from survem import CompetingRisks, DataError, Weibull
from survem._inference.bounds.choice import suitable_method

WANG = table("wang")["time"]


class Page(HTMLParser):
    """The tags, the text and the table rows of a report."""

    def __init__(self, fit, folder, **keywords):
        super().__init__()
        fit.report(folder / "report.html", **keywords)
        self.tags, self.text, self.rows, self.in_cell = [], "", [], False
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.in_cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self.in_cell = False

    def handle_data(self, data):
        self.text += data
        if self.in_cell:
            self.rows[-1].append(data)

    def numbers(self, label):
        """Return the last three numbers of each row that has a label."""
        return np.array([row[-3:] for row in self.rows if label in row], float)


@pytest.fixture
def without_plots(monkeypatch):
    monkeypatch.setattr(Weibull.results_class, "reported_plots", {})


def b10(fit, exog=None, **keywords):
    frame = fit.get_prediction(exog, "quantile", prob=0.1).summary_frame(**keywords)
    return frame[["predicted", "ci_lower", "ci_upper"]]


def test_a_report_stands_alone_and_keeps_labels_as_text(tmp_path):
    label = "<script>alert('$1$')</script>{{ 6 * 7 }}"
    frame = table("mgus").replace({"death": label})
    with pytest.warns(UserWarning, match="not whole numbers"):
        model = CompetingRisks.from_formula(
            "months ~ 1", frame.assign(w=1.5), status="status", cause="cause", freq_weights="w"
        )
    fit, figures = pickle.loads(pickle.dumps(model.fit())), plt.get_fignums()
    page = Page(fit, tmp_path, title="<i>Pumps</i> & seals", method="wald")
    assert not {"script", "link", "i", "a"} & {tag for tag, _ in page.tags}
    assert f"{label} alone" in page.text
    assert "<i>Pumps</i> & seals" in page.text
    assert "not whole numbers" in page.text
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == len(fit.reported_plots)
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(
            b"\x89PNG"
        )
    assert plt.get_fignums() == figures


@pytest.mark.exhaustive
def test_few_failures_get_calibrated_bounds(tmp_path, without_plots):
    fit = Weibull(WANG).fit()
    page = Page(fit, tmp_path, prob=0.1, alpha=0.1)
    assert "90% calibrated" in page.text
    assert "Warnings" not in page.text
    expected = b10(fit, alpha=0.1, method="calibrated")
    np.testing.assert_allclose(page.numbers("B10"), expected, rtol=1e-4)
    ends = fit.conf_int(0.1, "calibrated").loc["shape"]
    np.testing.assert_allclose(page.numbers("shape")[0, 1:], ends, rtol=1e-4)


def test_the_bounds_suit_the_failures():
    def method(copies, **keywords):
        return suitable_method(Weibull(np.tile(WANG, copies)).fit(**keywords).record)

    assert [method(1), method(3), method(28)] == ["calibrated", "profile", "wald"]
    assert method(1, cov_type="HC0") == "wald"
    rows = table("mgus")
    causes = CompetingRisks(rows["months"], status=rows["status"], cause=rows["cause"]).fit()
    assert suitable_method(causes.record) == "profile"


def test_rough_bounds_and_the_fits_own_warnings_are_shown(tmp_path, without_plots):
    with pytest.warns(Warning, match="did not converge"):
        page = Page(Weibull(WANG).fit(maxiter=1, search=False), tmp_path)
    assert "These are not the estimates but the last iterate" in page.text
    assert "rest on only 18 failures" in page.text


@pytest.mark.parametrize("terms", ["x + g", "0 + g + x + offset(0.1 * x)"])
def test_many_groups_give_the_lives_at_the_mean_covariates(tmp_path, without_plots, terms):
    case = CASES["Weibull"]
    fit = case.model(with_covariates(case.frame("right", 200)), terms).fit()
    median = fit.derived.loc["median", ["estimate", "ci_lower", "ci_upper"]]
    fit.remove_data()
    np.testing.assert_allclose(Page(fit, tmp_path).numbers("B50 (median)")[0], median, rtol=1e-4)


def test_each_group_or_given_row_has_its_lives(tmp_path, without_plots):
    fit = Weibull.from_formula("exit ~ sex", table("channing"), status="status").fit()
    rows = {"sex": ["female", "male"]}
    expected = b10(fit, rows, method="profile")
    np.testing.assert_allclose(Page(fit, tmp_path, prob=0.1).numbers("B10"), expected, rtol=1e-4)
    page = Page(fit, tmp_path, prob=0.1, exog={"sex": ["male"]})
    np.testing.assert_allclose(page.numbers("B10"), expected[1:], rtol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"alpha": 5}, "alpha"), ({"prob": [0.1, 10]}, "prob"), ({"method": "exact"}, "method")],
)
def test_bad_input_leaves_an_earlier_report_alone(tmp_path, keywords, message):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(DataError, match=message):
        Weibull(WANG).fit().report(path, **keywords)
    assert path.read_text() == "earlier"


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", CASES)
def test_every_model_has_a_whole_report(tmp_path, name):
    case = CASES[name]
    with boundaries_allowed():
        fit = case.model(case.frame(case.schemes[-1], 120)).fit()
    page = Page(fit, tmp_path, method="wald")
    assert "Left out" not in page.text
    for message in fit.record.diagnostics:
        assert message in page.text
    if len(fit.record.law.members) == 1:
        np.testing.assert_allclose(page.numbers("B10")[:1], b10(fit), rtol=1e-4)
