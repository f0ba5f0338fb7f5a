"""The documentation site: the repository's Markdown pages, and a reference from the docstrings."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from pygments.lexers.python import PythonLexer
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import tvhte

project, release, author = "tvhte", tvhte.__version__, "The tvhte developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the repository's root, so that links between pages work there and here.
root_doc = "README"
include_patterns = ["README.md", "config/README.md", "docs/*.md", "docs/*.rst"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar, napoleon_use_rtype = True, False
smartquotes_action = "D"  # dashes only, so that a value such as "level" can be copied into code

html_theme, html_title = "furo", f"tvhte {release}"
html_static_path, html_css_files = ["site"], ["site.css"]
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"

LOG = logging.getLogger(__name__)
MATHML = LatexToMathML()


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the site's navigation from the README's tables of pages."""
    if page != root_doc:
        return
    for part in source[0].partition("## Documentation")[2].split("\n\n"):
        if pages := re.findall(r"^\| \[.*?\]\((.*?)\.md\)", part, re.MULTILINE):
            caption = part.split("|")[1].strip()
            pages += ["docs/reference"] * ("docs/api" in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages)
            source[0] += "\n```\n"


def write_equation(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """Set an equation as MathML, which needs no script or network. A bad one fails the build."""
    displayed, latex = isinstance(node, nodes.math_block), node.astext()
    tag = re.search(r"\\tag\{(.*?)\}", latex)
    try:
        mathml = MATHML.convert_with_local_state(
            latex.replace(tag[0], "") if tag else latex, displaystyle=displayed
        )
    except LatexError as error:
        LOG.warning("The equation %s cannot be set: %s", latex, error, location=node)
        raise nodes.SkipNode from None
    number = f"<span>({tag[1]})</span>" if tag else ""
    writer.body.append(
        f'<div class="equation"><div>{mathml}</div>{number}</div>' if displayed else mathml
    )
    raise nodes.SkipNode


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
    app.add_lexer("snakemake", PythonLexer)
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
