"""Tables and summaries, in text, HTML and LaTeX."""
