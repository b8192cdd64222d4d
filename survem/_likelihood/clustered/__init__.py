"""Clustered rows: units with time-varying covariates, and clusters with a shared frailty."""
