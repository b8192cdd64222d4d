"""The methods of the results that choose an age of preventive replacement."""

from __future__ import annotations

from typing import Any

import pandas as pd

from survem._display.plots.replacement import plot_replacement_age
from survem._display.plots.style import styled
from survem._errors import quietly, require_probability
from survem._inference.fit import Fit
from survem._inference.frailties import at_frailty
from survem._inference.replacement import Policies, read_costs
from survem._types import Axes, Component, Exog, Figure


class DecisionMethods:
    """The part of ``LifetimeResults`` that weighs costs."""

    record: Fit

    @quietly
    def replacement_age(
        self,
        planned_cost: float,
        failure_cost: float,
        exog: Exog = None,
        discount: float = 0,
        alpha: float = 0.05,
        *,
        component: Component = None,
        frailty: float | None = None,
    ) -> pd.DataFrame:
        """Find the age of preventive replacement that has the least long-run cost.

        A unit is replaced by a new one at that age, or when it fails if that is sooner. Without
        discounting, the age a minimises (c_f F(a) + c_p S(a)) / E[min(T, a)].

        Parameters
        ----------
        planned_cost : float
            The cost c_p of replacing a unit that still works.
        failure_cost : float
            The whole cost c_f of a failure, with the replacement.
        exog : DataFrame, optional
            Rows of covariates. By default the fitted rows, or one row if there are no covariates.
        discount : float
            The continuous discount rate, per unit of the model's time. A cost at the time t counts
            exp(-discount * t) times.
        alpha : float
            One minus the confidence level.
        component : optional
            The failure of a pair, or the competing causes, as in ``LifetimeResults.predict``. The
            other causes then neither cost anything nor renew the unit.
        frailty : float, optional
            A cluster's frailty. By default every new unit is from a new cluster.

        Returns
        -------
        DataFrame
            By row: the best ``age``, its confidence interval from ``ci_lower`` to ``ci_upper``, the
            ``cost_rate`` per unit of time at that age, and ``cost_rate_run_to_failure``.
            ``ci_upper`` is infinite if the data allow that replacing never pays.

        Warns
        -----
        UserWarning
            If replacing never pays. The age is then infinite.

        See Also
        --------
        plot_replacement_age : Shows how much a different age would cost.

        Examples
        --------
        >>> fit = survem.Weibull([620, 810, 900, 1040, 1130, 1270, 1390, 1600]).fit()
        >>> fit.replacement_age(100, 1000)["age"].round().tolist()
        [536.0]
        """
        require_probability("alpha", alpha)
        costs, fit = read_costs(planned_cost, failure_cost, discount), self.record
        return Policies.of(fit, costs, exog, at_frailty(fit, component, frailty)).frame(alpha)

    @quietly
    def plot_replacement_age(
        self,
        planned_cost: float,
        failure_cost: float,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        discount: float = 0,
        alpha: float = 0.05,
        component: Component = None,
        frailty: float | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the cost per unit of time against the age of preventive replacement.

        It marks the best age with its confidence interval, and the cost of running to failure.

        Parameters
        ----------
        planned_cost, failure_cost : float
            The cost of a planned replacement, and the whole cost of a failure.
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Up to eight rows of covariates, each of which gets a curve.
        discount : float
            The continuous discount rate, per unit of the model's time.
        alpha : float
            One minus the confidence level of the best age, and of the pointwise Wald band.
        component : optional
            As in :meth:`replacement_age`.
        frailty : float, optional
            As in :meth:`replacement_age`.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            require_probability("alpha", alpha)
            costs, fit = read_costs(planned_cost, failure_cost, discount), self.record
            policies = Policies.of(fit, costs, exog, at_frailty(fit, component, frailty))
            return plot_replacement_age(
                policies, ax, alpha, fit.data.time_unit or fit.data.time_names[0]
            )
