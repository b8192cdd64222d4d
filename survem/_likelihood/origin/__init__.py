"""An uncertain time origin: the recorded time is an unknown delay plus the lifetime."""
