"""Writes self-contained HTML pages. All text is escaped unless a template says otherwise."""

import re
from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from PIL import Image

from tvhte.report.links import Links
from tvhte.report.terms import for_readers
from tvhte.storage.files import Files
from tvhte.version import __version__

# A figure is shown at the first of these scales. It may shrink to the second, at which its text can
# still be read.
PIXELS_PER_INCH, MIN_PIXELS_PER_INCH = 112, 96
PAGE_WIDTH = 960
CODE = re.compile(r"""(?<!\w)'[^'\n]*'|`([^`\n]+)`""")  # Quoted text is the user's, and is skipped.


@dataclass(frozen=True)
class Picture:
    """A figure that is embedded in a page. `address` is a data URL, and sizes are in pixels."""

    address: str
    width: int
    height: int
    least_width: int
    note: str


def picture(source: Path | bytes) -> Picture:
    """Embed a figure's PNG file, at a scale that gives the text of all figures the same size.

    The note below the figure is cut off the image, and returned as text.
    """
    with Image.open(source if isinstance(source, Path) else BytesIO(source)) as image:
        metadata, dpi = image.info, image.info["dpi"][0]
        bottom = image.height - round(float(metadata["Note inches"]) * dpi)
        # With 256 colours, the image takes a third of the space.
        panels = image.crop((0, 0, image.width, bottom)).convert("RGB")
    panels = panels.quantize(method=Image.Quantize.FASTOCTREE)
    panels.putpalette(
        [255 if intensity > 252 else intensity for intensity in panels.getpalette() or ()]
    )
    panels.save(smaller := BytesIO(), "png", compress_level=3)
    return Picture(
        f"data:image/png;base64,{b64encode(smaller.getvalue()).decode()}",
        round(panels.width * PIXELS_PER_INCH / dpi),
        round(panels.height * PIXELS_PER_INCH / dpi),
        min(round(panels.width * MIN_PIXELS_PER_INCH / dpi), PAGE_WIDTH),
        metadata["Description"],
    )


def with_code(message: str) -> Markup:
    """Escape a message, and format what it has in backticks as code."""
    parts, done = [], 0
    for match in CODE.finditer(message):
        if match[1]:
            parts += [message[done : match.start()], Markup("<code>{}</code>").format(match[1])]
            done = match.end()
    return Markup().join([*parts, message[done:]])


def write_page(template: str, output: Files, **content: Any) -> None:
    """Write the file `page`, and record in any file `version` which tvhte wrote it."""
    environment = Environment(
        loader=PackageLoader("tvhte.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"with_code": with_code, "for_readers": for_readers}
    environment.globals["links"] = Links(output["page"])
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    text = environment.get_template(template).render(version=__version__, **content)
    if "version" in output:
        output["version"].write_text(f"{__version__}\n", encoding="utf-8")
    output["page"].write_text(text, encoding="utf-8")
