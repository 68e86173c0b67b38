"""Forward models: what an instrument does to an image. The public ones are in the top-level namespace."""
