"""How Sphinx builds the manual. Run `make docs`."""

import re
import warnings
from pathlib import Path

import ggmsel

project, release = "ggmsel", ggmsel.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
html_theme, html_title, html_show_copyright = "furo", f"ggmsel {release}", False
myst_heading_anchors, myst_enable_extensions = 3, ["html_image"]
default_role, toc_object_entries_show_parents = "py:obj", "hide"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints, autodoc_inherit_docstrings, autodoc_preserve_defaults = "none", False, True
add_module_names, napoleon_use_ivar, napoleon_use_rtype = False, True, False
copybutton_exclude = ".gp, .go"
suppress_warnings = ["config.cache"]  # the gallery's settings hold a function


def before_example(*_):
    """An example that warns fails the build."""
    for category in ggmsel.ConvergenceWarning, ggmsel.DataWarning:
        warnings.simplefilter("error", category)


sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "filename_pattern": "",
    "within_subsection_order": "FileNameSortKey",
    "reset_modules": ("matplotlib", before_example),
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}


def from_the_repository(app, name, source):
    """The README opens the site, and a link to a script of the gallery leads to its page."""
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text("utf-8")
        source[0] = re.sub(r'(?<=[("])docs/', "", readme) + source[0].partition("\n\n")[2]
    source[0] = re.sub(r"\((?:\.\./)?examples/gallery/(\w+)\.py\)", r"(gallery/\1.rst)", source[0])
    source[0] = re.sub(r"\((?:\.\./)?examples/gallery\)", "(gallery/index.rst)", source[0])


def within_the_package(app, env, node, text):
    """Docstrings write `Fit.graph` for `ggmsel.Fit.graph`."""
    if node.get("refdomain") != "py":
        return None
    domain = env.get_domain("py")
    found = (f"{x}.{node['reftarget']}" for x in ("ggmsel", "ggmsel.parts", "ggmsel.models"))
    target = next((x for x in found if x in domain.objects), None)
    return target and domain.resolve_xref(
        env, node["refdoc"], app.builder, "obj", target, node, text
    )


def without_fields(app, what, name, value, skip, options):
    """The fields of a named tuple are described with their class."""
    return skip or (value.__doc__ or "").startswith("Alias for field")


def setup(app):
    app.connect("source-read", from_the_repository)
    app.connect("missing-reference", within_the_package)
    app.connect("autodoc-skip-member", without_fields)
