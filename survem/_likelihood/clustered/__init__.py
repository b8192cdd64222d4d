"""Clustered rows: time-varying covariates, recurrent events, and a shared frailty."""
