"""Columns, expressions and patsy's terms: from a frame and a formula to a design matrix."""
