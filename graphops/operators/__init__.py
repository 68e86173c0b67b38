"""Linear operators on arrays. The public ones are in the top-level namespace."""
