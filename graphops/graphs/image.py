"""The graph of a signal, an image or a volume."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import is_lazy
from graphops.chunks import as_any_image, split_missing
from graphops.graphs.chunked import ChunkedAffinity
from graphops.graphs.graph import Graph
from graphops.graphs.masks import as_node_mask
from graphops.kernels.base import Kernel, as_kernel
from graphops.kernels.spacing import as_spacing
from graphops.labels import labelled
from graphops.weights.stencil import Store, as_store


@labelled("plain")
def graph(
    image: ArrayLike,
    kernel: Kernel,
    *,
    mask: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    store: Store = "auto",
) -> Graph:
    """Join each pixel to those in the kernel's window, with the kernel's weights.

    Edges join pixels of the image only: there is no padding and no wrap. The graph keeps a copy of the image, and
    its operators apply to any other array of the same shape. So ``image`` may be a guide, or a pilot estimate.

    Parameters
    ----------
    image : array
        1-D, 2-D or 3-D, besides its channels. Its precision is that of the weights, which are real even if it is
        complex. For a Dask array the products are lazy, and always recompute the weights; ``store=True`` then persists
        the image. A pixel of a masked array is a node only if none of its channels is masked.
    kernel : Kernel
        Such as :class:`Gaussian`, :class:`Bilateral` or :class:`NLM`.
    mask : array of bool, optional
        True where a pixel is a node. It has the image's shape, without the channels. The values of other pixels are
        never used, and may be NaN: a patch is mirrored at the border of the mask. Operators keep the image's shape.
        A pixel that is no node has the weight 1 to itself alone, so filters leave it as it is and Laplacians give 0.
    spacing : sequence of float, optional
        The step between pixels along each axis. Only the ratios matter, because the kernel's lengths count pixels of
        the finest axis. Along an axis that is ``s`` times coarser, ``sigma_spatial`` is divided by ``s``, the window
        reaches ``ceil(radius / s)`` pixels, and a patch is about ``s`` times fewer pixels wide.
    channel_axis : int, optional
        The axis of the channels, if there is one; for a DataArray, also its name. Operators always take channels last.
    store : bool or "auto"
        True keeps the weights, one plane for each pair of opposite offsets. False recomputes them in each product.
        "auto" recomputes them in the first product, and keeps them from the second if they fit in a quarter of the
        available memory. The results are the same, bit for bit.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> step = np.array([0.0, 1.0, 0.0, 100.0, 101.0, 100.0])
    >>> g = gop.graph(step, gop.Bilateral(sigma_spatial=2, sigma_range=10))
    >>> (g.W @ step).round(1)
    array([  0.4,   0.4,   0.4, 100.4, 100.4, 100.4])
    """
    kernel, store = as_kernel(kernel), as_store(store)
    image, mask = _image_and_mask(image, mask, channel_axis)
    kernel = kernel.spaced(None if spacing is None else as_spacing(spacing, image.ndim - 1) or [1] * (image.ndim - 1))
    if is_lazy(image):
        return Graph(ChunkedAffinity.of(image, kernel, store, mask), kernel)
    return Graph(kernel.stencil(image, store, mask), kernel)


def _image_and_mask(values: Any, mask: Any, channel_axis: int | None) -> tuple[Any, Any]:
    """The image with its channels last and zeros where it has no nodes, and the nodes: None if all pixels are."""
    values, observed = split_missing(values)
    image = as_any_image(values, channel_axis, "image", finite=mask is None, complex=True)
    if mask is not None:
        mask = as_node_mask(mask, image.shape[:-1], "mask")
        mask = mask if is_lazy(image) else np.asarray(mask)
    if observed is not None:
        whole = observed if channel_axis is None else observed.all(axis=channel_axis)
        mask = whole if mask is None else mask & whole
    if mask is None:
        return image, None
    if not is_lazy(mask) and not mask.any():
        raise ValueError("the graph must have at least one node, but every pixel is outside mask or is masked")
    image = as_any_image(np.where(mask[..., None], image, 0), -1, "image, where it has nodes,", complex=True)
    if is_lazy(mask):
        return image, mask
    mask.flags.writeable = False
    return image, None if mask.all() else mask
