"""Filtering with weights that follow the estimate."""

from collections.abc import Callable, Iterator
from typing import Any

from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, as_choice, as_image, as_integer, in_layout
from graphops.graphs.graph import NORMALIZATIONS
from graphops.graphs.image import graph
from graphops.kernels.base import Kernel, as_kernel


def reweight(
    y: ArrayLike,
    kernel: Kernel,
    steps: int,
    *,
    pilot: ArrayLike | None = None,
    source: str = "data",
    normalization: str = "row",
    channel_axis: int | None = None,
    rtol: float = 0.0,
    callback: Callable[[Array], Any] | None = None,
    progress: bool | str = False,
) -> solvers.Solution:
    r"""Filter again and again, each time with weights from the last estimate: :math:`x \leftarrow W(x)\,y`.

    Parameters
    ----------
    y : array
        A signal, an image or a volume.
    kernel : Kernel
        It makes the weights of each pass.
    steps : int
        The most passes.
    pilot : array, optional
        What the first weights come from, shaped like ``y``. By default ``y`` itself.
    source : {"data", "estimate"}
        What each pass filters. "estimate" gives the nonlinear diffusion :math:`x \leftarrow W(x)\,x`, from ``y``.
    normalization : {"row", "sinkhorn", "division_free"}
        As in :meth:`graphops.Graph.filter`.
    channel_axis : int, optional
        The axis of the channels, if there is one.
    rtol, callback, progress
        As in :func:`graphops.solvers.iterate`.

    Returns
    -------
    Solution
        Its status is ``"completed"``, or ``"converged"`` if ``rtol`` ended it.

    Examples
    --------
    >>> import graphops as gop
    >>> y = [0.0, 8.0, 4.0, 100.0, 108.0, 104.0]
    >>> gop.filters.reweight(y, gop.Bilateral(9, 10), 5, source="estimate").x.round()
    array([  4.,   4.,   4., 104., 104., 104.])
    """
    kernel, steps, image = as_kernel(kernel), as_integer(steps, "steps", minimum=1), as_image(y, channel_axis, "y")
    as_choice(source, "source", ("data", "estimate"))
    as_choice(normalization, "normalization", NORMALIZATIONS)
    first = image if pilot is None else as_image(pilot, channel_axis, "pilot")
    if first.shape != image.shape:
        shapes = [in_layout(array, channel_axis).shape for array in (image, first)]
        raise ValueError(f"pilot must have the shape of y, {shapes[0]}, not {shapes[1]}")

    def passes(guide: Array, x: Array) -> Iterator[Array]:
        for _ in range(steps):
            guide = x = graph(guide, kernel, channel_axis=-1).filter(normalization) @ (image if source == "data" else x)
            yield in_layout(x, channel_axis)

    return solvers.iterate(passes(first, image), rtol=rtol, maxiter=steps + 1, callback=callback, progress=progress)
