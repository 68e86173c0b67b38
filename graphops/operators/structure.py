"""What an operator may know about itself. Solves ask for this, and never for an operator's class."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from graphops.arguments import Array, Shape

# The bases in which an operator may know itself to be diagonal: the pixels, and those of scipy.fft.fftn and dctn.
Basis: TypeAlias = Literal["pixel", "fourier", "cosine"]
Operator: TypeAlias = Any  # graphops.Operator, which derives from Structure

# The forms that stand in for an operator's products.
_FORMS = ("known_normal", "known_gram", "known_window", "gram_around")


class Structure:
    """The hooks of :class:`graphops.Operator`. An answer of None means that the operator does not know."""

    dims: Shape

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A class that changes the products of one of ours does not inherit its forms.
        for name in _FORMS if {"_forward", "_backward"} & vars(cls).keys() else ():
            if name not in vars(cls) and str(getattr(cls, name).__module__).startswith("graphops."):
                setattr(cls, name, getattr(Structure, name))

    # What any operator may declare.

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        """The eigenvalues, broadcastable against the transform of one channel, if ``basis`` diagonalises it.

        ``basis`` is ``"pixel"``, ``"cosine"`` (:func:`scipy.fft.dctn`) or ``"fourier"`` (:func:`scipy.fft.fftn`; a
        real operator may give the half that :func:`scipy.fft.rfftn` keeps).
        """
        return None

    def known_diagonal(self) -> Array | None:
        """The exact diagonal, of shape ``dims``, if that is cheap."""
        values = self.known_eigenvalues("pixel")
        return None if values is None else np.broadcast_to(values, self.dims)

    def known_symmetrizer(self) -> Array | None:
        """For one that is not symmetric: ``s`` of shape ``dims`` such that ``diag(s) A diag(1/s)`` is."""
        return None

    def known_null_vector(self) -> Array | None:
        """For a Laplacian, or a system that holds one: the vector that it kills, of shape ``dims``."""
        return None

    def known_normal(self) -> Operator | None:
        """``AᴴA`` as a single operator, such as a ``Diagonal`` or a ``Spectral``. By default None.

        Define it if that operator is cheaper than applying ``A`` and its adjoint, or can be inverted exactly.
        """
        return None

    def known_gram(self) -> Operator | None:
        """``AAᴴ`` as a single operator, such as a ``Diagonal`` or a ``Spectral``. By default None.

        If that operator can be inverted exactly, systems with ``AᴴA + μI`` are solved exactly through it, by the
        Woodbury identity. This suits an ``A`` that samples its input.
        """
        return None

    def approximate_normal(self) -> Operator | None:
        """An operator near ``AᴴA`` that has an exact inverse. It preconditions the solves with ``AᴴA + μI``."""
        return None

    # If defined, a method ``(b, shift)`` that solves ``(A + shift I) x = b`` exactly, with arrays as in _forward.
    solve_shifted: Callable[[Array, float], Array] | None = None

    # If defined, a method ``(r, mu)`` that returns ``argmin ‖Ad − r‖² + mu ‖d‖²``, with arrays as in _backward.
    solve_damped: Callable[[Array, float], Array] | None = None

    # What the algebra knows of the way in which an operator was built.

    def as_shifted(self) -> tuple[Operator, float, float]:
        """``B``, ``scale`` and ``shift`` such that this is ``scale * B + shift * I``."""
        return self, 1.0, 0.0

    def approximation(self) -> Operator | None:
        """This operator with each ``HᴴH`` in it replaced by ``H.approximate_normal()``. None if there is none."""
        return None

    def known_root(self) -> Operator | None:
        """``H``, if this was built as ``HᴴH``."""
        return None

    def known_window(self) -> tuple[tuple[slice, ...], Operator] | None:
        """A box of pixels and ``G``, if this is ``(G @ x)[box]``."""
        return None

    def gram_around(self, M: Operator) -> Operator | None:
        """``A M Aᴴ`` for a semidefinite ``M``, if that has eigenvalues which the three factors do not show."""
        return None
