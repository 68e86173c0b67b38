"""The one MAP filter that has a closed form (Ong, Milanfar and Getreuer, equation 111)."""

import math

import numpy as np

from graphops.arguments import Array, as_integer, as_number


def dirichlet_response(sigma: float, length: int) -> Array:
    r"""The impulse response of :math:`(I + \sigma^2 L)^{-1}`, for the second differences :math:`L` on a ring.

    This filter minimises :math:`\|u - y\|^2 / 2\sigma^2 + \frac12 \sum_n (u_{n+1} - u_n)^2`, and its one-shot
    approximation has the three taps :math:`(\sigma^2, 1 - 2\sigma^2, \sigma^2)`. On :math:`N` samples,

    .. math::

        w_n = \frac{1 - r}{1 + r} \, \frac{r^n + r^{N-n}}{1 - r^N}, \qquad
        r = 1 + \frac{1 - \sqrt{1 + 4\sigma^2}}{2\sigma^2}.

    The paper's appendix solves for twice this penalty: for its figures, pass :math:`\sqrt2 \sigma`.

    Parameters
    ----------
    sigma : float
        The standard deviation of the noise.
    length : int
        :math:`N`.

    Returns
    -------
    array
        :math:`w_0, \ldots, w_{N-1}`. :func:`numpy.fft.fftshift` centres it for a periodic :class:`graphops.Blur`.

    Examples
    --------
    >>> dirichlet_response(1.0, 3)
    array([0.5 , 0.25, 0.25])
    """
    sigma, n = as_number(sigma, "sigma", minimum=0), np.arange(as_integer(length, "length", minimum=1))
    r = (2 * sigma / (1 + math.hypot(1, 2 * sigma))) ** 2  # the same r, with nothing that cancels
    response = r**n + r ** (length - n)
    return response / response.sum()
