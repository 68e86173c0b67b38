"""The tuned constants of the restoring tasks. All were chosen on scikit-image's photographs."""

from dataclasses import dataclass, field, replace

from graphops.denoisers.iterated import IteratedNLM, TrackingGroups
from graphops.priors.schedule import Schedule


@dataclass(frozen=True)
class Tuning:
    """The two stages of a task. ``quality="best"`` goes on from the first stage's result with the second."""

    first: Schedule | None
    """None leaves it to ``PlugIn``'s own rule, which holds for any operator."""
    second: Schedule
    """Unlike the first stage's, its prior has one weight however much was measured."""
    fast: IteratedNLM = field(default_factory=IteratedNLM)
    best: TrackingGroups = field(default_factory=TrackingGroups)
    blend: float = 0.0
    """The share of the first stage's result in the second's. Where nothing repeats, the two err in different ways."""


# Box, Gaussian, disk and motion blurs with noise from 1 to 15 in 255, factors from 2 to 4, and masks.
_SECOND = Schedule(steps=30, first=1.1, last=0.12, power=0.35, weight=0.3, momentum=0.85, floor=0.02)

# Blurs from 1 to 11 pixels wide, with noise from 0.4 to 25 in 255. More steps or momentum in the first stage let noise
# build up under a mild blur. Its result is nearer the truth than after a decimation, so the second stage starts lower.
_DEBLUR_FIRST = Schedule(steps=7, first=0.95, last=0.4, power=0.7, weight=0.66, momentum=0.33)
_DEBLUR_NLM = IteratedNLM(((3, 16, 12.0), (2, 3, 2.5), (1, 2, 1.6)))
DEBLUR = Tuning(_DEBLUR_FIRST, replace(_SECOND, steps=20, first=0.4, weight=0.33, momentum=0.7), _DEBLUR_NLM)

# Disks and photographs with 60 to 1,000 photons. A weighted fit moves bright areas slowly, so the first stage is
# longer. Patch groups soften the rims of bright objects on a dark ground, so the second stage is short.
DEBLUR_COUNTS = Tuning(
    Schedule(steps=12, first=0.95, last=0.4, power=0.7, weight=0.63, momentum=0.4),
    replace(DEBLUR.second, steps=10, first=0.15, weight=0.25),
    blend=0.5,
)

# Factors from 2 to 4, with and without a PSF, and noise from 0 to 12 in 255.
UPSCALE = Tuning(Schedule(steps=14, first=1.0, last=0.1, power=0.25, weight=0.6, momentum=0.4), _SECOND)

# Scratches, holes, and 30% to 80% of the pixels missing. Few pixels of a patch are known, so patches are large.
INPAINT = Tuning(
    Schedule(steps=12, first=0.45, last=0.7, power=1.0, weight=0.58, momentum=0.4, floor=0.12),
    replace(_SECOND, first=0.6),
    IteratedNLM(((6, 24, 16.0), (4, 6, 4.0), (2, 2, 2.0)), discount=0.0),
    TrackingGroups(((16, 32, 150, 4), (6, 32, 14, 4), (4, 32, 4, 3))),
    blend=0.25,
)

# Crops of four colour photographs, with noise from 0 to 20 in 255.
DEMOSAIC = Tuning(
    Schedule(steps=6, first=0.5, last=0.55, power=0.8, weight=0.45, floor=0.15),
    Schedule(steps=12, first=0.5, last=0.7, power=0.8, weight=0.5, momentum=0.5, floor=0.07),
)
DEMOSAIC_ERROR = 0.07  # of the denoised picture, as a share of its spread: the last fit weighs it against the noise

RESTORE = Tuning(None, _SECOND)
# For blurs, bursts and MRI with several coils. The blend gains about 0.2 dB on photographs, and loses 0.5 on a phantom.
RESTORE_DIRECT = Tuning(None, replace(_SECOND, steps=24, first=0.9, momentum=0.83), blend=0.35)
# For data that the model does not explain to within the noise: a long, light second stage would draw its errors.
# Chosen on a real tomogram and on simulated ones, where it costs up to 1 dB, and so is used only for such data.
RESTORE_MISFIT = Tuning(None, replace(_SECOND, steps=12, weight=0.6, momentum=0.6), blend=0.15)
# With 1 to 60 counts a pixel, blurred or not. The second stage's prior must be heavier, or bright noise builds up.
RESTORE_COUNTS = Tuning(None, replace(_SECOND, weight=0.4))
