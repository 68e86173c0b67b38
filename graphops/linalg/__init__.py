"""Solves, multigrid, functions of a matrix, traces and norms. They ask operators for their structure."""
