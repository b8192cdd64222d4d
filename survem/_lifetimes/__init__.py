"""Distributions at given parameter values, for prediction and simulation."""
