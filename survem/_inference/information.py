"""The missing-information principle, on the scale of ``params``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survem._inference.fit import Fit
from survem._likelihood.natural import NaturalScale


@dataclass(frozen=True)
class Information:
    """The missing-information principle: observed = complete - missing.

    The matrices leave out an estimated end point and any parameter on a boundary.

    Attributes
    ----------
    complete : DataFrame
        The expected information of the complete data.
    missing : DataFrame
        The conditional variance of the complete score.
    observed : DataFrame
        Their difference.
    fraction_missing : float
        The largest eigenvalue of inverse(complete) @ missing, which is plain EM's rate.
    latent : str
        The complete data that the matrices describe, as ``fit(latent=...)`` names them.

    Examples
    --------
    >>> fit = survem.PerturbedWeibull(survem.datasets.load("aarset")["time"], width=3).fit("em")
    >>> round(fit.information.fraction_missing, 2)
    0.07
    """

    complete: pd.DataFrame
    missing: pd.DataFrame
    observed: pd.DataFrame
    fraction_missing: float
    latent: str = "unseen"

    @classmethod
    def of(cls, fit: Fit) -> Information:
        """Convert a fit's information to the scale of ``params``.

        With J = d theta / d params, the missing information is J' missing J. The complete
        information is a Hessian, so away from the maximum it also has a term in the score.

        :meta private:
        """
        by_theta = fit.information
        scale = NaturalScale(fit.layout, fit.estimate.theta)
        block = np.ix_(fit.free, fit.free)
        complete = scale.hessian(by_theta.complete, -by_theta.score)
        missing = scale.hessian(by_theta.missing)
        names = np.array(fit.layout.names)[fit.free].tolist()
        whole, lost = (pd.DataFrame(matrix[block], names, names) for matrix in (complete, missing))
        fraction = by_theta.fraction_missing(fit.free)
        return cls(whole, lost, whole - lost, fraction, str(fit.findings.latent))
