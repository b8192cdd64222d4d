"""A model's arguments as validated observations, and tables of dates and warranty returns."""
