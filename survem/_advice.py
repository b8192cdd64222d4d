"""Sentences that point a user to another model or method.

They are the only words of the shared code that name a model, and no result depends on them.
"""

FAILURE_AT_ZERO = (
    "Failures at 0 need a model that allows them, such as InstantaneousWeibull(width=0). If they "
    "are early failures of unknown time, give them an upper end with upper=."
)
TWO_TIMES = (
    "Pairs need a model of their own, which is a bivariate model such as MarshallOlkinWeibull."
)
COMPONENT = (
    "component= applies only to models of pairs, or of several causes of failure, or with "
    "background=."
)
JOINT_SURVIVAL = "joint_survival applies only to models of pairs, such as MarshallOlkinWeibull."
TRANSFORMS = "applies only to continuous models with one component, to Cure and to CompetingRisks."
BACKGROUND = "background= applies only to continuous models with one component, and to Cure."
LATENT = (
    '"shocks" and "lifetimes" apply only to MarshallOlkinWeibull and the other models of pairs.'
)
WEIBAYES = 'weibayes needs a Weibull whose shape is known, as in Weibull(..., fixed={"shape": 2}).'
NO_FAILURES = (
    "Data without failures can only bound the scale from below: with a shape known from experience "
    'by Weibull(..., fixed={"shape": 2}).weibayes(), or with priors by fit_bayes. Both '
    "need rows that are in memory, without sampling_weights."
)

#: These end a message, and are left off it where the fit cannot be resampled.
CALIBRATE = ' Use conf_int(method="calibrated").'
BOOTSTRAP = " Or check the standard errors with bootstrap()."
PROPORTIONAL_ODDS = 'LogLogistic and RoystonParmar(link="odds") give proportional odds.'
