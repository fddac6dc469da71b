"""The report as one HTML file, with no script and no link to anything outside it."""

import base64

import jinja2

from pyjabba.report.content import TONES, Content
from pyjabba.report.grids import LONG_WORD


def web_page(content: Content) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pyjabba.report", ""),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["kind"] = lambda element: type(element).__name__
    environment.tests["unwieldy"] = lambda text: any(len(x) > LONG_WORD for x in text.split())
    return environment.get_template("template.html").render(content=content, tones=TONES)
