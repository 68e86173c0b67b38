import numpy as np
import pytest
import skimage.data

import graphops as gop

PICTURE = skimage.data.brick()[:192:2, :192:2].astype(np.float32)
CLEAN = {
    "grey": (PICTURE, None),
    "colour": (skimage.data.astronaut()[300:364, 130:194].astype(np.float32), -1),
    "volume": (np.stack([PICTURE[k : k + 24, 2 * k : 2 * k + 24] for k in range(16)]), None),
}


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("name", ["denoise", "deblur", "upscale", "inpaint", "restore"])
def test_best_has_less_error_than_fast(name, kind):
    (x, channel_axis), rng = CLEAN[kind], np.random.default_rng(0)
    dims = x.shape[:-1] if channel_axis else x.shape
    psf = np.full((3,) * len(dims), 3.0 ** -len(dims))
    H = gop.Blur(psf, dims)
    y, *arguments = {
        "denoise": (rng.normal(x, 15), 15),
        "deblur": (rng.normal(H @ x, 5), psf, 5),
        "upscale": (rng.normal(gop.Decimate(2, dims) @ H @ x, 5), 2, 5),
        "inpaint": (x, rng.random(dims) < 0.6),
        "restore": (rng.normal(100 * (H @ x), 500), 100 * H, 500),
    }[name]
    options = {"channel_axis": channel_axis} | ({"psf": psf} if name == "upscale" else {})
    task, y = getattr(gop, name), y.astype(np.float32)
    fast, best = (np.std(task(y, *arguments, quality=quality, **options) - x) for quality in ("fast", "best"))
    assert best < 0.98 * fast
