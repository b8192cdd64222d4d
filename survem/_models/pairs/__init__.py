"""Bivariate Weibull models for pairs of lifetimes. Start reading at ``model.py``."""
