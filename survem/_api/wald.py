"""Wald tests by term, for which statsmodels would need its own formula machinery."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from survem._errors import DataError, require_choice
from survem._formula.terms import Terms
from survem._likelihood.known_terms import formulas_by_parameter
from survem._likelihood.layout import coefficient_name
from survem._numerics.linalg import equilibrate
from survem._types import Array


def constraint_of(results: GenericLikelihoodModelResults, r_matrix: Any) -> tuple[Array, Array]:
    """Read R and q of R params = q with patsy, whichever formula engine statsmodels is using."""
    constraint = patsy.DesignInfo(results.model.exog_names).linear_constraint(r_matrix)
    return constraint.coefs, constraint.constants


def inverse_covariance(
    results: GenericLikelihoodModelResults, r_matrix: Any, cov_p: Any
) -> tuple[Array, int]:
    """Return the pseudo-inverse of R V R' for the constraints R params = q, and its rank.

    The matrix is scaled to a unit diagonal first, so that its rank does not depend on units.
    """
    constraints = constraint_of(results, r_matrix)[0]
    covariance = np.atleast_2d(results.cov_params(constraints, cov_p=cov_p))
    if not np.isfinite(covariance).all():
        raise DataError(
            "A Wald test needs a finite standard error, which an estimated end point or a "
            "parameter at infinity does not have. Use conf_int or compare_lr_test."
        )
    scaled, scales = equilibrate(covariance)
    inverse = np.linalg.pinv(scaled, hermitian=True) / scales / scales[:, None]
    return inverse, int(np.linalg.matrix_rank(scaled))


def _terms(results: GenericLikelihoodModelResults) -> Iterator[tuple[str, Terms, str, Array]]:
    """Yield each term's label, formula and name in it, and the lines that select its columns."""
    data = results.record.data
    identity = dict(zip(data.layout.names, np.eye(data.layout.size), strict=True))
    formulas = formulas_by_parameter(data.law, data.terms)
    for _, slot, _ in data.layout.with_covariates:
        parameter, terms = slot.parameter.name, data.terms[formulas[slot.parameter.name]]
        for name, columns in terms.slices.items():
            own = [coefficient_name(data.law, parameter, terms.names[i]) for i in columns]
            # A fixed coefficient is not tested.
            if lines := [identity[each] for each in own if each in identity]:
                yield coefficient_name(data.law, parameter, name), terms, name, np.array(lines)


def test_terms(
    results: GenericLikelihoodModelResults,
    skip_single: bool,
    extra: Sequence[Any],
    combine: Sequence[str],
) -> WaldTestResults:
    """Test that each term's coefficients are zero."""
    found = [(label, lines) for label, _, _, lines in _terms(results)]
    constraints = [(label, lines) for label, lines in found if len(lines) > skip_single]
    for part in combine:
        matching = [lines for label, lines in found if part in label]
        if not matching:
            require_choice("term", part, dict(found))
        constraints.append((part, np.vstack(matching)))
    # As in statsmodels, a label can occur twice: a term, and the terms that contain its name.
    constraints += extra
    tests = [results.wald_test(lines) for _, lines in constraints]
    # statsmodels keeps a chi-square's degrees of freedom in df_denom.
    columns = {
        "statistic": [test.statistic for test in tests],
        "pvalue": [float(test.pvalue) for test in tests],
        "df_constraint": [int(test.df_num if results.use_t else test.df_denom) for test in tests],
    }
    if results.use_t:
        columns["df_denom"] = [test.df_denom for test in tests]
    table = pd.DataFrame(columns, [label for label, _ in constraints])
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)


def test_pairs(
    results: GenericLikelihoodModelResults, term_name: str, method: str, alpha: float, labels: Any
) -> MultiCompResult:
    """Test the difference between each two levels of a factor."""
    factors = {}
    for label, terms, name, lines in _terms(results):
        for term, codings in terms.info.term_codings.items() if terms.info is not None else ():
            is_factor = len(term.factors) == 1 and codings and codings[0].contrast_matrices
            if term.name() == name and is_factor:
                levels = terms.info.factor_infos[term.factors[0]].categories  # type: ignore[union-attr]
                coding = codings[0].contrast_matrices[term.factors[0]].matrix
                factors[label] = term, levels, coding, lines
    require_choice("factor", term_name, factors)
    term, levels, coding, lines = factors[term_name]
    if len(lines) < coding.shape[1]:
        raise DataError(f"{term_name} has a fixed coefficient. Use t_test for the other levels.")
    if labels is not None and len(labels) != len(levels):
        raise DataError(f"factor_labels needs {len(levels)} labels.")
    levels = levels if labels is None else list(labels)
    pairs = list(itertools.combinations(range(len(levels)), 2))
    contrasts = np.array([coding[j] - coding[i] for i, j in pairs]) @ lines
    names = [f"{levels[j]}-{levels[i]}" for i, j in pairs]
    frame = t_test_multi(results, contrasts, method=method, alpha=alpha, contrast_names=names)
    return MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term,
        contrast_labels=names,
        term_encoding_matrix=coding,
    )
