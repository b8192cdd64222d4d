"""Results, and the tables, tests and predictions made from them."""
