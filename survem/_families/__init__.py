"""The maths of one distribution a file."""
