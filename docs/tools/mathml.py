"""A Sphinx extension that writes equations as MathML, which browsers draw without a network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.logging import getLogger


def _write(translator, node):
    markup = convert(node.astext(), display="inline" if isinstance(node, nodes.math) else "block")
    # The converter passes on a command that it does not know.
    if "\\" in markup:
        getLogger(__name__).warning("unknown LaTeX command in %s", node.astext(), location=node)
    translator.body.append(markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
