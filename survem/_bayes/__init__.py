"""Priors, and the samplers of a posterior."""
