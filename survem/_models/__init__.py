"""The public statsmodels classes."""
