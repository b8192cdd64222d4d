"""From frames, formulas and arrays to one validated, immutable form."""
