"""Bedar's EM, which fills in the next failure of each censored pair."""

import numpy as np

from survem._families.weibull import WEIBULL
from survem._likelihood.law import Completion, Group, Outcome, expected_counts
from survem._models.pairs.law import PairLaw, weibull_params
from survem._numerics.autodiff import where
from survem._numerics.quadrature import Rules
from survem._types import Predictors, Value


class NextFailureLaw(PairLaw):
    """The E-step of any law of pairs that have one censoring time."""

    def nodes_per_row(self, rules: Rules) -> int:
        return len(rules.exponential.nodes)

    def is_complete(self, group: Group) -> bool:
        return bool(group.times.failed.all())

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        pairs = group.times
        running = ~pairs.failed
        censored, log_censoring_time = running.any(axis=0), pairs.log_exposures[2]

        def weibull(params: Predictors) -> tuple[Value, Value]:
            one, two, both = (self.log_total_rate(params, each) for each in (1, 2, "first"))
            log_rate = where(running[0] == running[1], both, where(running[0], one, two))
            return weibull_params(log_rate, params)

        # With a rate of zero, a member never fails, and nothing is missing.
        censored = censored & np.isfinite(weibull(params)[0])
        reached = np.exp(WEIBULL.log_cumhazard(log_censoring_time, *weibull(params)))
        nodes, weights = rules.exponential
        log_times = WEIBULL.log_time_at(np.log(reached + nodes[:, None]), *weibull(params))

        def log_lik(new: Predictors) -> Value:
            following = weibull(new)
            given_survival = WEIBULL.log_pdf(log_times, following) - WEIBULL.log_sf(
                log_censoring_time, following
            )
            return where(censored, given_survival, 0.0)

        counts = weights[:, None] * expected_counts(group, np.zeros(len(censored)))
        return Completion([Outcome(counts, log_lik)], adds_to_observed=True)
