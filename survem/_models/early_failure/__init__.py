"""Lifetimes with a proportion of early failures. Start reading at ``model.py``."""
