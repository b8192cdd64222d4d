"""The discrete Weibull, for lifetimes in whole cycles. Start reading at ``model.py``."""
