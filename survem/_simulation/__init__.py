"""Drawing samples from known parameters, and fitting them in a Monte Carlo study."""
