"""Estimators. They work on a likelihood and know no model by name."""
