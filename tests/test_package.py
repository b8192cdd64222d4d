"""The package's surface, its independence of the models, and its data."""

import configparser
import re
import runpy
import subprocess
import sys

import pandas as pd
import pytest
from helpers import HERE

import survem

PACKAGE = HERE.parent / "survem"
ROWS = {
    "aarset": 50,
    "alloy": 72,
    "capacitor": 64,
    "gbsg": 686,
    "heart": 172,
    "kidney": 76,
    "mgus": 1384,
    "mgus_deaths": 1384,
    "us_life_table": 1540,
    "pbc": 418,
    "channing": 462,
    "retinopathy": 197,
    "uefa_goals": 37,
    "valve_seat": 89,
    "wang": 18,
    "wood_dryness": 40,
}
UNITS = {"ic_lfp": 4156, "turbine_wheel": 432}


def test_every_package_is_shipped():
    setup = configparser.ConfigParser()
    setup.read(HERE.parent / "setup.cfg")
    assert set(setup["options"]["packages"].split()) == {
        "survem._tables",
        *(
            ".".join(f.parent.relative_to(PACKAGE.parent).parts)
            for f in PACKAGE.rglob("__init__.py")
        ),
    }


def test_shared_code_names_no_model():
    models = [name for name in survem.__all__ if hasattr(getattr(survem, name), "from_formula")]
    # Some of the names are also those of distributions, which are shared.
    named = re.compile(
        "|".join(
            set(models)
            - {"LifetimeModel", "Weibull", "Exponential", "Gamma", "LogNormal", "Mixture"}
            - {"LogLogistic"}
        )
    )
    assert named.search("WeibullCure")
    # The saved format must list the families that its files name.
    for path in set(PACKAGE.glob("_*/**/*.py")) - {PACKAGE / "_storage" / "names.py"}:
        code = re.sub(r'(?s)Examples\n +-+\n.*?"""', "", path.read_text(encoding="utf-8"))
        assert "_models" in path.parts or not named.search(code), path


def test_the_typed_program_gets_the_types_that_it_is_promised():
    program = runpy.run_path(str(HERE / "api" / "typed_program.py"))
    assert {type(each) for each in program["labelled"]} == {pd.Series}
    assert {type(each) for each in program["tables"]} == {pd.DataFrame}


def test_a_fit_imports_no_optional_library():
    code = (
        "import sys; from survem import *; Weibull([1, 2, 4]).fit('em').summary(); "
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output(
        [sys.executable, "-c", code], cwd=HERE.parent, text=True
    ).split()
    assert not {"matplotlib", "joblib", "tqdm", "arviz_stats"} & set(loaded)


@pytest.mark.parametrize("name", [*ROWS, *UNITS])
def test_each_table_is_whole_and_described(name):
    frame, text = survem.datasets.load(name), survem.datasets.describe(name)
    assert (frame["count"].sum() if name in UNITS else len(frame)) == (ROWS | UNITS)[name]
    assert all(f"  {column}: " in text for column in frame)
    assert frame is not survem.datasets.load(name)


def test_the_list_of_tables_and_a_published_sum():
    assert survem.datasets.names() == sorted(ROWS | UNITS)
    assert survem.datasets.load("aarset")["time"].sum() == pytest.approx(2284.3)
    with pytest.raises(survem.DataError, match="Did you mean 'channing'"):
        survem.datasets.load("chaning")


def test_a_filter_set_after_the_import_holds():
    code = (
        "import survem, warnings; warnings.simplefilter('ignore'); "
        "assert survem.PerturbedWeibull([2, 3, 5, 8], width=1).fit().params['p'] == 0"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, cwd=HERE.parent)
    assert (run.returncode, run.stderr) == (0, b"")
