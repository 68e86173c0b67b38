"""Matrices of edge weights, held as a stencil on a grid or as a sparse matrix, and their normalisations."""
