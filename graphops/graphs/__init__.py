"""Graphs: an affinity, and the degrees, filters and Laplacians that come from it."""
