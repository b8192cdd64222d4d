"""Finite mixtures of lifetime distributions. Start reading at ``model.py``."""
