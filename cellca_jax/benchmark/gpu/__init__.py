"""The GPU path, counted from the code that XLA's own GPU compiler makes of it."""
