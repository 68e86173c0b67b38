"""The graph of a signal, an image or a volume."""

from numpy.typing import ArrayLike

from graphops.arguments import is_lazy
from graphops.chunks import as_any_image
from graphops.graphs.chunked import ChunkedAffinity
from graphops.graphs.graph import Graph
from graphops.kernels.base import Kernel, as_kernel
from graphops.weights.stencil import Store, as_store


def graph(image: ArrayLike, kernel: Kernel, *, channel_axis: int | None = None, store: Store = "auto") -> Graph:
    """Join each pixel to those in the kernel's window, with the kernel's weights.

    Edges join pixels of the image only: there is no padding and no wrap. The graph keeps a copy of the image, and
    its operators apply to any other array of the same shape. So ``image`` may be a guide, or a pilot estimate.

    Parameters
    ----------
    image : array
        1-D, 2-D or 3-D, besides its channels. Its float type is that of the weights. For a Dask array the
        products are lazy, and always recompute the weights; ``store=True`` then persists the image.
    kernel : Kernel
        Such as :class:`Gaussian`, :class:`Bilateral` or :class:`NLM`.
    channel_axis : int, optional
        The axis of the channels, if there is one. Operators always take channels last.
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
    image = as_any_image(image, channel_axis, "image")
    return Graph(ChunkedAffinity.of(image, kernel, store) if is_lazy(image) else kernel.stencil(image, store), kernel)
