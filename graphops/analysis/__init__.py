"""Looking inside a filter or a denoiser: its spectrum, its error and its Jacobian."""

from graphops.analysis.conditions import RedConditions, asymmetry, homogeneity, jacobian, passivity, red_conditions
from graphops.analysis.density import Density, spectral_density
from graphops.analysis.eigenpairs import Spectrum, singular_values, spectrum
from graphops.analysis.perturbations import PilotEffect, SymmetrizationEffect, pilot_effect, symmetrization_effect
from graphops.analysis.priors import ImpliedPrior, implied_prior
from graphops.analysis.risk import ModalRisk, Risk, iteration_risk, modal_risk, risk
from graphops.linalg.functions import band_pass, fractional_power, function_of, heat_kernel
from graphops.linalg.traces import Estimate, diagonal, pixel_weights, trace

__all__ = [
    "Density",
    "Estimate",
    "ImpliedPrior",
    "ModalRisk",
    "PilotEffect",
    "RedConditions",
    "Risk",
    "Spectrum",
    "SymmetrizationEffect",
    "asymmetry",
    "band_pass",
    "diagonal",
    "fractional_power",
    "function_of",
    "heat_kernel",
    "homogeneity",
    "implied_prior",
    "iteration_risk",
    "jacobian",
    "modal_risk",
    "passivity",
    "pilot_effect",
    "pixel_weights",
    "red_conditions",
    "risk",
    "singular_values",
    "spectral_density",
    "spectrum",
    "symmetrization_effect",
    "trace",
]
