"""Looking inside a filter or a denoiser: its spectrum, its error and its Jacobian."""

from graphops.analysis.eigenpairs import Spectrum, singular_values, spectrum

__all__ = ["Spectrum", "singular_values", "spectrum"]
