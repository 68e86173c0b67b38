"""The affinity of an image that is a Dask array."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array
from graphops.chunks import by_tiles
from graphops.compiled.formulas import Form
from graphops.kernels.base import Kernel
from graphops.weights.affinity import Affinity
from graphops.weights.stencil import Stencil, Store


@dataclass(frozen=True)
class _Recipe:
    """How any part of the image gives its own part of ``K``. This, and not the operator, travels to the workers."""

    kernel: Kernel
    masked: bool  # the last channel of the image is then the mask
    maps: tuple[Callable[[Any], Any], ...] = ()

    def stencil(self, image: Array) -> Stencil:
        image, mask = (image[..., :-1], image[..., -1] != 0) if self.masked else (image, None)
        K = self.kernel.stencil(image, False, mask)
        for function in self.maps:
            K = K.mapped(function)
        return K

    def product(self, x: Array, image: Array, form: Form) -> Array:
        return self.stencil(image).combined(x, form)

    def diagonal(self, like: Array, image: Array) -> Array:
        return self.stencil(image).known_diagonal()[..., None]


class ChunkedAffinity(Affinity):
    """``K`` with lazy products. Each task computes the weights of one chunk from that chunk and its halo."""

    def __init__(self, image: Any, recipe: _Recipe, halo: int, mask: Any) -> None:
        self.image, self.recipe, self.halo, self.mask = image, recipe, halo, mask
        # What is certain of K depends on the kernel alone, so a blank image of the same kind tells it.
        blank = np.zeros([min(n, 2 * halo + 1) for n in image.shape[:-1]] + [image.shape[-1]], image.dtype)
        like = recipe.stencil(blank)
        self.nonnegative, self.positive_degrees = like.nonnegative, like.positive_degrees
        super().__init__(
            image.shape[:-1], dtype=like.dtype, kind="lazy affinity K", symmetric=True, semidefinite=like.semidefinite
        )

    @classmethod
    def of(cls, image: Any, kernel: Kernel, store: Store, mask: Any) -> ChunkedAffinity:
        halo = kernel.halo if mask is None else kernel.masked_halo
        if halo is None:
            raise ValueError(
                f"the kernel {kernel!r} depends on the whole image, so it cannot work chunk by chunk; "
                "give it a window and fixed parameters, or pass image.compute()"
            )
        if mask is not None:
            channel = np.where(mask[..., None], np.ones_like(image[..., :1]), 0)
            chunks, image = (*image.chunks[:-1], -1), np.concatenate([image, channel], axis=-1)
            image = image.rechunk(chunks)
        return cls(image.persist() if store is True else image, _Recipe(kernel, mask is not None), halo, mask)

    def lazy_template(self) -> Any:
        return np.ones_like(self.image[..., 0], dtype=self.dtype)

    def combined(self, x: Array, form: Form) -> Array:
        if any(map(np.ndim, form)):  # a factor for each pixel would have to be cut into tiles too
            return super().combined(x, form)
        return by_tiles(functools.partial(self.recipe.product, form=form), [x, self.image], halo=self.halo)

    def _forward(self, x: Array) -> Array:
        return self.combined(x, Form())

    def _row_sums(self) -> Array:
        return self._forward(self.lazy_template()[..., None])[..., 0]

    def known_diagonal(self) -> Array:
        return by_tiles(self.recipe.diagonal, [self.lazy_template()[..., None], self.image], halo=self.halo)[..., 0]

    def mapped(self, function: Callable[[Any], Any]) -> ChunkedAffinity:
        return ChunkedAffinity(
            self.image, replace(self.recipe, maps=(*self.recipe.maps, function)), self.halo, self.mask
        )

    def tocsr(self) -> scipy.sparse.csr_array:
        return self.recipe.stencil(np.asarray(self.image)).tocsr()
