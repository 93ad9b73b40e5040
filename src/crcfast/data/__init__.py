"""A table becomes a `Panel`."""
