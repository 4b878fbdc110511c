"""A hook for MkDocs that typesets GitHub's two forms of equations as MathML.

Browsers draw MathML themselves, so the built site needs neither a script nor a network.
"""

import html
import re

from latex2mathml.converter import convert

DISPLAYED = re.compile(r"^```math\n(.*?)\n```$", re.M | re.S)
INLINE = re.compile(r"\$<code>(.*?)</code>\$", re.S)  # what Markdown makes of $`x`$


def on_page_markdown(markdown, **_):
    def displayed(match):
        mathml = convert(match[1], display="block")
        style = "overflow: auto hidden; padding: 4px; margin-bottom: 20px"
        return f'<div style="{style}">{mathml}</div>'

    return DISPLAYED.sub(displayed, markdown)


def on_page_content(content, **_):
    return INLINE.sub(lambda match: convert(html.unescape(match[1])), content)
