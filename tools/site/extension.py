"""A Sphinx extension: maths as MathML, which needs no script, and links for ``rk.name``."""

import re

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

CONVERTER = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)


def visit_maths(writer, node):
    block = isinstance(node, nodes.math_block)
    # The converter takes \tag only inside an environment.
    tex = re.sub(r"\\tag\{(.*?)\}", r"\\qquad\\text{(\1)}", node.astext())
    try:
        maths = CONVERTER.convert_with_local_state(tex, displaystyle=block)
    except LatexError as error:
        logging.getLogger(__name__).warning("%s in %s", error, tex, location=node)
    else:
        writer.body.append(f'<div class="equation">{maths}</div>' if block else maths)
    raise nodes.SkipNode


def resolve_short_name(app, env, node, content):
    if node["refdomain"] == "py" and node["reftarget"].startswith("rk."):
        target = "rarekit" + node["reftarget"].removeprefix("rk")
        domain = env.get_domain("py")
        return domain.resolve_xref(env, node["refdoc"], app.builder, "obj", target, node, content)
    return None


def setup(app):
    app.add_html_math_renderer("mathml", (visit_maths, None), (visit_maths, None))
    app.connect("missing-reference", resolve_short_name)
    return {"parallel_read_safe": True}
