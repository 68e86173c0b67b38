"""Non-local means that denoises whole patches, and averages the estimates that overlap."""

from numpy.typing import ArrayLike

from graphops.compiled.formulas import Formula, ends
from graphops.graphs.image import graph
from graphops.kernels.classic import NLM
from graphops.kernels.distances import patch_sum
from graphops.operators.base import Operator
from graphops.weights.affinity import RowNormalized
from graphops.weights.stencil import Stencil, Store, as_store


def patchwise_filter(
    image: ArrayLike, kernel: NLM, *, channel_axis: int | None = None, store: Store = "auto"
) -> Operator:
    r"""The patchwise form of non-local means (Buades, Coll and Morel), as a filter with an adjoint.

    With :math:`W = D^{-1}K`, a pixel gives the offset :math:`o` the weight that the patches over it give that offset:

    .. math:: A_{i,\,i+o} = \sum_{p \,\in\, \mathrm{patch}} W_{i+p,\; i+p+o}.

    Terms that leave the image are dropped, and each row is scaled to sum to 1. The filter is not symmetric.

    Parameters
    ----------
    image, channel_axis, store
        As in :func:`graphops.graph`. Stored weights take twice the memory of a graph's.
    kernel : graphops.NLM
        Its ``sigma_noise`` takes the noise off the patch distances.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> y = np.random.default_rng(0).normal(100, 10, (32, 32))
    >>> W = gop.filters.patchwise_filter(y, gop.NLM(5, patch_radius=2, radius=5, sigma_noise=10))
    >>> bool((W @ y).std() < 3)
    True
    """
    if not isinstance(kernel, NLM):
        raise TypeError(f"kernel must be a graphops.NLM, which has patches, not {kernel!r}")
    store = as_store(store)
    g = graph(image, kernel, channel_axis=channel_axis, store=False)
    g.require_nonnegative("the patchwise filter")
    g.require_positive_degrees("the patchwise filter")
    K = g.K
    assert isinstance(K, Stencil)
    weight = K.formulas[0].kept()
    # 1/degree is zero outside the image, and only there.
    [(near, far)] = ends(1 / g.degree[..., None], mirrored=False)
    sides = [
        patch_sum(Formula("where", other, weight * own, 0), kernel.patch_radii(len(g.dims)))
        for own, other in ((near, far), (far, near))
    ]
    A = Stencil(g.dims, K.offsets, *sides, dtype=K.dtype, store=store)
    return RowNormalized(A, 1, 1, kind="patchwise NLM filter", symmetric=False)
