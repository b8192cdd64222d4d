"""The manual's examples, the docstrings' and the README's."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest
from helpers import HERE

import survem

ROOT = HERE.parent
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    # test_imputation.py runs the page that is left out.
    if "```pycon" in page.read_text(encoding="utf-8") and page.stem != "missing_data"
]
STUDIES = sorted(
    path for path in ROOT.glob("docs/examples/studies/*.py") if path.stem != "reporting"
)
TABLES = runpy.run_path(str(ROOT / "docs/tables.py"))
SHORT = {
    "interval_coverage": ["--models", "Weibull", "WeibullCure"],
    "perturbed_normality": ["--nrep", "15"],
    "discrete_coverage": ["--resamples", "3"],
    "early_failures": ["--nrep", "1"],
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page):
    source = "\n".join(
        re.findall(r"```pycon\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    )
    examples = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples).failed == 0


def test_docstrings():
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    modules = [
        importlib.import_module(found.name)
        for found in pkgutil.walk_packages(survem.__path__, "survem.")
    ]
    for owner in (
        *modules,
        *(getattr(survem, name) for name in survem.__all__ if name != "datasets"),
    ):
        for examples in finder.find(
            owner, globs={"survem": survem}, module=None if owner in modules else False
        ):
            if examples.name.startswith(("survem", *survem.__all__)) and "statsmodels" not in str(
                examples.filename
            ):
                runner.run(examples)
    assert runner.tries > 20
    assert runner.failures == 0


def test_every_class_of_the_reference_has_an_example():
    names = re.findall(r"^   ~?(survem\.[\w.]+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    listed = list(map(pkgutil.resolve_name, names))
    assert {getattr(survem, name) for name in survem.__all__} - set(listed) == {survem.datasets}
    classes = [x for x in listed if isinstance(x, type) and not issubclass(x, Exception)]
    assert [each.__name__ for each in classes if "Examples" not in each.__doc__] == []


def run(script, arguments, monkeypatch, capsys):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), *map(str, arguments)])
    runpy.run_path(str(script), run_name="__main__")
    return capsys.readouterr().out


def test_quickstart(monkeypatch, capsys):
    output = run(ROOT / "docs/examples/quickstart.py", [], monkeypatch, capsys)
    assert output.count("Fits Compared") == 4
    assert all(llf in output for llf in ("-1083.522", "-189.287", "-228.196", "-827.135"))
    em_iterations = re.findall(r"^Iterations +(\d+) +\d+ *$", output, re.MULTILINE)
    assert len(em_iterations) == 4
    assert min(map(int, em_iterations)) > 2


def test_figures(tmp_path, monkeypatch, capsys):
    run(ROOT / "docs/examples/figures.py", [tmp_path], monkeypatch, capsys)
    drawn = {path.name for path in tmp_path.iterdir()}
    shown = {path.name for path in ROOT.glob("docs/figures/*.png")}
    assert drawn == shown - {"perturbed_normality.png"}


@pytest.mark.parametrize("script", STUDIES, ids=lambda script: script.stem)
@pytest.mark.exhaustive
def test_study_prints_the_table_of_the_manual(script, monkeypatch, capsys):
    lines = run(
        script, ["--nrep", 2, "--jobs", 1, *SHORT.get(script.stem, [])], monkeypatch, capsys
    ).splitlines()
    assert lines[0] == TABLES["read"](script.stem).splitlines()[0]
    assert len(lines) > 3


def test_a_table_is_refreshed_in_place_and_a_failed_run_leaves_it(tmp_path):
    page, table = tmp_path / "page.md", "| a |\n|---|\n| \\1 |"
    template = "Before\n\n<!-- table: one -->\n\n{}\n\n<!-- end of table -->\n\nAfter\n"
    page.write_text(template.format("old"))
    TABLES["write"]("one", table + "\n", tmp_path)
    with pytest.raises(ValueError, match="no table"):
        TABLES["write"]("one", "| a |\n|---|\n", tmp_path)
    with pytest.raises(ValueError, match="has 0"):
        TABLES["write"]("two", table, tmp_path)
    assert page.read_text() == template.format(table)
    assert TABLES["read"]("one", tmp_path) == table


@pytest.mark.parametrize(
    ("term", "page"),
    [
        ("survival analysis", "index"),
        ("accelerated failure time", "regression"),
        ("time-varying covariates", "units"),
        ("confidence interval", "intervals"),
        ("goodness of fit", "predictions"),
        ("MCMC", "bayes"),
        ("MTTF", "predictions"),
        ("Type II censoring", "data"),
        ("current status", "data"),
    ],
)
def test_a_reader_who_searches_for_the_usual_term_finds_its_page(term, page):
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    assert term.lower() in " ".join(text.lower().split())


def test_the_readme_links_every_page_and_its_links_lead_somewhere():
    links = set(re.findall(r"]\(([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert [link for link in links if not (ROOT / link).exists()] == []
    pages = {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")}
    assert pages - links == {"docs/changelog.md", "docs/contributing.md"}


def test_the_page_of_bundled_data_lists_every_table():
    page = (ROOT / "docs/datasets.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"(?m)^\| `(\w+)`", page)) == survem.datasets.names()


def test_the_citation_and_the_changelog_have_the_version():
    assert f"\nversion: {survem.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.findall(r"(?m)^## (.*)", (ROOT / "CHANGELOG.md").read_text())[0] == survem.__version__
