"""Inference from a fit: confidence intervals, tests, predictions and the bootstrap.

The notation is shared by all the modules here. theta is the vector of the p estimated parameters in
the optimiser's coordinates, V its covariance matrix, and l the log-likelihood. S, f, h and H are
the survival function, the density, the hazard and the cumulative hazard. z is a quantile of the
standard normal distribution. A *link value* eta is a parameter or a prediction on an unbounded
scale, such as its log. A *slot* is the part of theta that belongs to one parameter of the law.

``delta_method`` gives Wald intervals, ``signed_root`` gives profile-likelihood intervals, and
``bounds`` calibrates those by simulation. Meeker and Escobar (1998) describe the first two kinds.
"""
