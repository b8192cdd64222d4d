"""Bayesian inference: the priors, and three samplers of the posterior.

``sample`` runs a fit. ``priors`` chooses the priors, and ``target`` evaluates the posterior
density. ``adaptation`` fits a ``proposal`` to the posterior, starting from its ``modes``. That
proposal serves importance sampling (``pmc``) and MCMC (``metropolis`` and ``gibbs``).
``diagnostics`` tells whether the draws can be trusted.

Below, pi is the unnormalised posterior density, q the proposal density, d the number of parameters,
and ``points`` an array of shape (n, d).
"""
