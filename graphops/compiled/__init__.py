"""The compiled loops, and the thread pool that runs them: arrays in, arrays out.

The weight of an edge is written once, as a symbolic formula of its two ends (``formulas``). ``programs`` cuts a
formula into stages, ``stages`` turns each stage into one vector loop, and ``evaluation`` runs them on the ``tiles`` of
an image, either for ``storage`` or to use the weights at once in ``products``.
"""
