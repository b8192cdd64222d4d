"""Saving and loading."""

import hashlib
import io
import json
import os
import pickle
import pickletools
import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from data.saved.write_named import NEW, models
from helpers import HERE, boundaries_allowed, every_case, fitted, reference_model, with_covariates
from statsmodels.tools.numdiff import approx_fprime

import survem
from survem import DataError

SAVED = HERE / "data" / "saved"
TERMS = "C(g, Sum) + center(x) + np.log(x + 9)"
HEADER = 44
SLOW_TO_REFIT = ("FreeWidth", "LateStart", "PerturbedGamma", "UnlikeMixture")
#: The release that wrote these files had only five digits of their predictions' standard errors.
ROUGH_ERRORS = ("v2/Gompertz", "v2_named/WeibullExtension_instance")


def payload_of(fit):
    return fit.__reduce__()[1][0]


def errors_by_differences(fit):
    def survival(params):
        return fit.model.predict(params * fit.bse, NEW, "survival", [0.5, 2]).to_numpy().ravel()

    slopes = approx_fprime(fit.params / fit.bse, survival, 1e-6, centered=True) / fit.bse.to_numpy()
    return np.sqrt(np.diagonal(slopes @ fit.cov_params().to_numpy() @ slopes.T))


def answers(fit):
    return [
        str(fit.summary()),
        fit.get_prediction(NEW, "survival", [0.5, 2]).summary_frame().to_numpy().tolist(),
    ]


@pytest.mark.exhaustive
def test_a_new_process_gives_the_same_answers(tmp_path):
    expected = {}
    for case in every_case:
        terms = "x" if "weight1" in case.params else TERMS
        fit = case.model(with_covariates(case.frame("right")), terms).fit()
        fit.save(tmp_path / case.name)
        expected[case.name] = expected[f"{case.name} small"] = answers(fit)
        fit.save(tmp_path / f"{case.name} small", remove_data=True)
    code = (
        "import json, pathlib, sys, survem\n"
        "fits = {path.name: survem.load(path) for path in pathlib.Path(sys.argv[1]).iterdir()}\n"
        f"band = lambda fit: fit.get_prediction({NEW}, 'survival', [0.5, 2]).summary_frame()\n"
        "print(json.dumps({name: [str(f.summary()), band(f).to_numpy().tolist()] for name, f in "
        "fits.items()}))"
    )
    assert (
        json.loads(subprocess.check_output([sys.executable, "-c", code, tmp_path], cwd=HERE.parent))
        == expected
    )


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[pytest.mark.exhaustive] * (path.stem in SLOW_TO_REFIT))
        for path in sorted(SAVED.glob("*/*.pickle"))
    ],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_files_of_every_format_version_still_open(path):
    fit, known = (
        survem.load(path),
        json.loads((path.parent / "expected.json").read_text())[path.stem],
    )
    assert fit.params.to_dict() == pytest.approx(known["params"], rel=1e-12)
    np.testing.assert_allclose(fit.conf_int(), known["conf_int"], rtol=1e-6)
    bands = fit.get_prediction(NEW, "survival", [0.5, 2]).summary_frame()
    if f"{path.parent.name}/{path.stem}" in ROUGH_ERRORS:
        np.testing.assert_allclose(bands.iloc[:, 0], np.array(known["bands"])[:, 0], rtol=1e-12)
        np.testing.assert_allclose(bands.iloc[:, 1], errors_by_differences(fit), rtol=1e-6)
    else:
        np.testing.assert_allclose(bands, known["bands"], rtol=1e-6)
    assert f"{known['llf']:.3f}" in str(fit.summary())
    with boundaries_allowed():
        again = fit.model.endog is not None and fit.model.fit(allow_infinite=True)
    assert not again or abs(again.llf - known["llf"]) < 1e-3


def keys_of(state, path=""):
    """List the keys of a saved state, without those that users choose."""
    chosen = ("terms", "bases", "expressions")
    opaque = ("options", "fixed", "kinds", "constants", "transforms", "coding", "covariates")
    for key, value in (
        state.items() if isinstance(state, dict) and "__survem__" not in state else ()
    ):
        name = "*" if path.endswith(chosen) else key
        yield f"{path}/{name}"
        if key not in (*opaque, "roles", "profiled", "held") and not path.endswith("/counts"):
            yield from keys_of(value, f"{path}/{name}")


@pytest.mark.parametrize(
    ("name", "model"), list(models()), ids=lambda x: x if type(x) is str else ""
)
def test_a_file_names_nothing_private_and_has_the_keys_of_its_version(name, model):
    class Reader(pickle.Unpickler):
        def persistent_load(self, key):
            return object

    def keys(payload):
        return set(keys_of(Reader(io.BytesIO(payload[HEADER:])).load()))

    with boundaries_allowed():
        payload = payload_of(model.fit("em"))
    assert b"survem._" not in payload
    (version,) = struct.unpack("<I", payload[8:12])
    content = (SAVED / f"v{version}_named" / f"{name}.pickle").read_bytes()
    frozen = next(x for _, x, _ in pickletools.genops(content) if isinstance(x, bytes))
    assert keys(payload) == keys(frozen)


def test_there_is_a_file_for_every_model():
    assert set(CASES) <= {path.stem for path in SAVED.glob("*/*.pickle")}


@pytest.mark.parametrize(
    "terms",
    ["bs(x, df=4)", "cr(x, df=3) - 1", "standardize(x) + C(g, Treatment('b'))", "g * I(x > 5)"],
)
def test_stateful_terms_keep_what_they_learned(terms):
    fit = fitted("Weibull", terms)
    assert answers(pickle.loads(pickle.dumps(fit))) == answers(fit)


def test_the_state_is_plain_data_without_unused_columns():
    frame = with_covariates(CASES["Weibull"].frame("right")).assign(patient="Confidential")
    frame.index = pd.MultiIndex.from_arrays(
        [
            pd.date_range("2020", periods=len(frame), tz="UTC")[
                np.random.default_rng(0).permutation(len(frame))
            ],
            frame["g"],
        ]
    )
    fit = CASES["Weibull"].model(frame, TERMS).fit()
    content = pickle.dumps(fit)
    assert (
        b"Confidential" not in content and b"patient" not in content and b"survem._" not in content
    )
    pd.testing.assert_series_equal(pickle.loads(content).resid, fit.resid)
    opcodes = {
        op.name for op, _, _ in pickletools.genops(payload_of(fitted("Weibull", TERMS))[HEADER:])
    }
    assert not opcodes & {"GLOBAL", "STACK_GLOBAL", "REDUCE", "NEWOBJ"}


def test_remove_data_drops_the_rows_of_this_fit_alone():
    model = CASES["Weibull"].model(with_covariates(CASES["Weibull"].frame("right", 5000)), "x")
    fit, other = model.fit(), model.fit("em")
    fit.remove_data()
    assert len(pickle.dumps(fit)) < 5000
    assert fit.information.fraction_missing == pytest.approx(other.information.fraction_missing)
    assert len(other.resid) == 5000
    for needs_rows in (
        fit.predict,
        fit.bootstrap,
        lambda: fit.forecast(1),
        lambda: fit.conf_int(method="profile"),
    ):
        with pytest.raises(DataError, match="remove_data"):
            needs_rows()


def test_a_failed_save_leaves_the_good_file(tmp_path, monkeypatch):
    path = tmp_path / "fit"
    fitted("Weibull").save(path)

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fitted("Gamma").save(path)
    assert survem.load(path).llf == fitted("Weibull").llf
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_and_newer_files(tmp_path):
    content, path = pickle.dumps(reference_model("aarset_weibull").fit()), tmp_path / "fit"
    flipped = content[:500] + bytes([content[500] ^ 1]) + content[501:]
    for damaged in (
        b"",
        content[:-1],
        content[: len(content) // 2],
        flipped,
        pickle.dumps({"a": 1}),
        b"time,status",
    ):
        path.write_bytes(damaged)
        with pytest.raises(DataError, match="damaged"):
            survem.load(path)
    payload = payload_of(fitted("Weibull"))
    assert hashlib.sha256(payload[HEADER:]).digest() == payload[12:HEADER]
    with pytest.raises(DataError, match="newer survem"):
        survem.load(payload[:8] + struct.pack("<I", 99) + payload[12:])


def test_a_formula_that_cannot_be_saved_says_so():
    def double(x):
        return 2 * x

    fit = survem.Weibull.from_formula(
        "time ~ double(x)", with_covariates(CASES["Weibull"].frame("complete"))
    ).fit()
    with pytest.raises(DataError, match="top of a module"):
        pickle.dumps(fit)
