"""Self-contained HTML pages. All text is escaped unless a template says otherwise."""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from tvhte.version import __version__

PIXELS_AN_INCH = 112


def embedded(png: bytes) -> str:
    """Return an image as a data address, in 256 colours, which takes a third of the space."""
    smaller = BytesIO()
    Image.open(BytesIO(png)).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(
        smaller, "png"
    )
    return f"data:image/png;base64,{b64encode(smaller.getvalue()).decode()}"


@dataclass(frozen=True)
class Picture:
    address: str
    width: int
    height: int


def picture(path: Path) -> Picture:
    """Return a figure's PNG file at a size that gives all figures the same type size."""
    with Image.open(path) as image:
        width, height = (round(each * PIXELS_AN_INCH / image.info["dpi"][0]) for each in image.size)
    return Picture(embedded(path.read_bytes()), width, height)


def write_page(template: str, target: Path, **content: Any) -> None:
    environment = Environment(
        loader=PackageLoader("tvhte.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    text = environment.get_template(template).render(version=__version__, **content)
    target.write_text(text, encoding="utf-8")
