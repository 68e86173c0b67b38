"""Build the manual with ``sphinx-build docs docs/_build``. A later build runs only the scripts that have changed."""

from pathlib import Path

import matplotlib.pyplot as plt
from sphinx.util.inspect import signature, stringify_signature
from sphinx_gallery.scrapers import figure_rst

import graphops

project = "graphops"
release = graphops.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples/index.rst"]  # gallery.md takes the place of the generated index
html_theme = "furo"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names in one entry
napoleon_google_docstring = False
napoleon_use_rtype = False


def saved_pictures(block, script, gallery):
    """Move the files that NAME.py saved beside itself, NAME.png or NAME_*.png, to its page of the gallery."""
    plt.close("all")
    source, moved = Path(script["src_file"]), []
    saved = [*source.parent.glob(f"{source.stem}.png"), *source.parent.glob(f"{source.stem}_*.png")]
    for picture in sorted(saved, key=lambda path: path.stat().st_mtime_ns):
        moved.append(picture.replace(next(script["image_path_iterator"])))
    return "\n".join(figure_rst([str(path)], gallery["src_dir"]) for path in moved)


def flags(gallery, script):
    return ["--quick"] if Path(script["src_file"]).parent.name == "papers" else []


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "examples",
    "filename_pattern": r"\.py$",
    "reset_argv": flags,
    "image_scrapers": [saved_pictures],
    "nested_sections": False,
    "backreferences_dir": "examples/backreferences",
    "notebook_extensions": set(),  # the scripts take flags, which a notebook cannot pass
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "capture_repr": (),
}
suppress_warnings = [
    "config.cache",  # a function in the settings cannot be pickled
    "sphinx_gallery.duplicate_filename",  # it counts examples/benchmarks/, which is not in the gallery
]


def constructor_signature(app, what, name, item, *rest):
    """An operator would show the ``(*args, **kwargs)`` of SciPy's ``LinearOperator.__new__``."""
    if what == "class" and issubclass(item, graphops.Operator):
        return stringify_signature(signature(item.__init__, bound_method=True), show_annotation=False), None
    return None


def whole_summary(app, what, name, item, options, lines):
    """Napoleon takes a property's words before a colon for its type. Give it an empty type instead."""
    if what == "property" and lines and lines[0]:
        lines[0] = ": " + lines[0]


def setup(app):
    app.connect("autodoc-process-signature", constructor_signature)
    app.connect("autodoc-process-docstring", whole_summary, priority=100)
