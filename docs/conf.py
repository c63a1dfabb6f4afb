"""Builds the manual's site from the Markdown pages and the docstrings. Run `make docs`."""

import inspect
import os
import pathlib
import re

from docutils import nodes
from latex2mathml.converter import convert

import sionna_cp

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

project, release = "sionna_cp", sionna_cp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright, html_show_sourcelink = "sphinx_rtd_theme", False, False
html_static_path, html_css_files = ["site"], ["tables.css"]
html_math_renderer = "mathml"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True
napoleon_custom_sections = [("Input", "params_style"), ("Output", "params_style")]
default_role = "code"

HERE = pathlib.Path(__file__).parent
NAMES = sorted({*sionna_cp.__all__, "Link"} - {"__version__"})
# Keras calls these itself, and a layer's Input and Output sections describe its call.
HIDDEN = "build, call, compute_output_shape, compute_output_spec, from_config, get_config"


def write_reference():
    """Write a page for each public name."""
    folder = HERE / "reference"
    folder.mkdir(exist_ok=True)
    for stale in folder.iterdir():
        stale.unlink()
    for name in NAMES:
        thing = getattr(sionna_cp, name)
        body = f".. autofunction:: {name}\n"
        if inspect.isclass(thing):
            bases = [x for x in thing.__mro__ if not x.__module__.startswith("sionna_cp")]
            bases += [] if thing is sionna_cp.Codebook else [sionna_cp.Codebook]
            is_layer = any(base.__name__ == "Layer" for base in bases)
            body = (
                f".. autoclass:: {name}\n   :members:\n"
                f"   :inherited-members: {', '.join(base.__name__ for base in bases)}\n"
                + f"   :exclude-members: {HIDDEN}\n"
                * is_layer
            )
        heading = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: sionna_cp\n\n"
        (folder / f"{name}.rst").write_text(heading + body)


def link_reference(app, page, source):
    """Link each name in api.md to its page. Those pages exist only on the site."""
    if page == "api":
        text = re.sub(rf"`({'|'.join(NAMES)})`", r"[`\1`](reference/\1.rst)", source[0])
        source[0] = text + "\n```{toctree}\n:hidden:\n:glob:\n\nreference/*\n```\n"


def show_constructor(app, kind, name, thing, options, signature, annotation):
    """Show a layer's own arguments, which Keras's `__new__` would hide."""
    if kind == "class" and signature == "(*args, **kwargs)":
        own = list(inspect.signature(thing.__init__).parameters.values())[1:]
        return str(inspect.Signature([x.replace(annotation=x.empty) for x in own])), None
    return None


def render_math(display):
    """Browsers draw MathML themselves, so the site needs no script from the network."""

    def visit(writer, node):
        writer.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    write_reference()
    app.connect("source-read", link_reference)
    app.connect("autodoc-process-signature", show_constructor)
    app.add_html_math_renderer("mathml", render_math("inline"), render_math("block"))
