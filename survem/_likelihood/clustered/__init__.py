"""Rows that belong together: units whose covariates change, and clusters with a frailty."""
