"""The objective of a problem and a smooth prior, for other libraries' optimisers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_number, as_pixels, as_positive
from graphops.inverse.problem import problem_of


class Energy:
    r"""The objective :math:`E(x) = \|Hx - y\|^2 / 2\sigma^2 + \lambda \rho(x)` (equation 26), for any optimiser.

    Its methods take ``x`` as an image or flat, as SciPy passes it, and give the gradient in the same form. A value and
    a gradient at one point share their work.

    Parameters
    ----------
    y : array
        The measurements.
    H : array or operator
        Its ``dims`` give the shape of the image. A plain matrix takes them from ``y`` if it is square.
    prior : RedPrior, ResidualPrior, PairPenalty or NormPenalty
        Or any object with ``value_and_gradient(x)``. It receives channels last.
    sigma : float
        The noise in ``y``.
    weight : float
        :math:`\lambda`.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.optimize
    >>> import graphops as gop
    >>> prior = gop.inverse.RedPrior(lambda x, sigma: x / 2, sigma=1)
    >>> energy = gop.inverse.Energy([2.0, 4.0], np.eye(2), prior, sigma=1, weight=2)
    >>> scipy.optimize.minimize(energy.value, np.zeros(2), jac=energy.gradient).x.round(4)
    array([1., 2.])
    """

    def __init__(self, y: ArrayLike, H: Any, prior: Any, sigma: float, *, weight: float) -> None:
        if not hasattr(prior, "value_and_gradient"):
            raise TypeError(f"prior must have a method value_and_gradient, as RedPrior(f, sigma) has, not be {prior!r}")
        self.prior, self.sigma = prior, as_positive(sigma, "sigma")
        self.weight = as_number(weight, "weight", minimum=0)
        self._problem, self._first_sigma = problem_of(y, H, self.sigma)[0], self.sigma
        self.y, self.H, self.shape = self._problem.y, self._problem.H, self._problem.shape
        self._last: tuple[Array, float, Array] | None = None

    def __repr__(self) -> str:
        return f"<Energy on {self.shape}: {self.H.kind}, sigma={self.sigma:g}, {self.weight:g} × {self.prior!r}>"

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        """Both, as ``scipy.optimize.minimize(..., jac=True)`` wants them."""
        x, last = as_pixels(x, "x", complex=True), self._last
        if last is None or not np.array_equal(last[0], x):
            factor = (self._first_sigma / self.sigma) ** 2  # a caller may have set it anew
            misfit, slope = factor * self._problem.value(x), factor * self._problem.gradient(x)
            value, gradient = self.prior.value_and_gradient(x.reshape(self.shape))
            self._last = last = x.copy(), misfit + self.weight * value, slope + self.weight * gradient.reshape(x.shape)
        return last[1], last[2].copy()

    def value(self, x: ArrayLike) -> float:
        """:math:`E(x)`."""
        return self.value_and_gradient(x)[0]

    def gradient(self, x: ArrayLike) -> Array:
        r""":math:`\nabla E(x)`."""
        return self.value_and_gradient(x)[1]
