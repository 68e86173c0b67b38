"""Whole jobs with nothing to tune: good defaults over the operators, denoisers and solvers."""
