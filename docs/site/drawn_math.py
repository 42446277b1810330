"""A Sphinx extension that draws equations as SVG when the site is built, so that no page loads a script or a font."""

from html import escape
from xml.etree import ElementTree

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

_SIZE = 18  # px; this font then looks as large as the text around it


def _drawn(latex: str, *, inline: bool) -> str:
    svg = ziamath.Latex(latex, size=_SIZE, inline=inline, color="currentColor").svgxml()
    _, top, _, height = map(float, svg.attrib["viewBox"].split())
    svg.set("style", f"vertical-align: {-(top + height):.2f}px")  # the baseline is at y = 0
    picture = ElementTree.tostring(svg, encoding="unicode")
    return f'<span role="math" aria-label="{escape(latex)}">{picture}</span>'


def _write_inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_drawn(node.astext(), inline=True))
    raise nodes.SkipNode


def _write_block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="equation">{_drawn(node.astext().strip(), inline=False)}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    ziamath.config.svg2 = False  # glyphs as plain paths: their ids would repeat within a page
    ziamath.config.precision = 2
    app.add_html_math_renderer("drawn", (_write_inline, None), (_write_block, None))
    return {"parallel_read_safe": True}
