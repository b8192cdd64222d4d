"""What a row contributes to the likelihood, and what EM takes as missing in it."""
