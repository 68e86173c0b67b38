"""Models of noise, and fitting them to data."""
