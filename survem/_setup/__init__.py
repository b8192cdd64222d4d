"""What a model knows of its data, as one record."""
