"""Simulated samples, the bootstrap and Monte Carlo studies."""
