"""Laws, rows and covariates put together: value, score, Hessian and E-step."""
