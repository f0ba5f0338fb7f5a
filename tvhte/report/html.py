"""Self-contained HTML pages. All text is escaped unless a template says otherwise."""

from base64 import b64encode
from io import BytesIO
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from tvhte.version import __version__


def embedded(png: bytes) -> str:
    """Return an image as a data address, in 256 colours, which takes a third of the space."""
    smaller = BytesIO()
    Image.open(BytesIO(png)).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(
        smaller, "png"
    )
    return f"data:image/png;base64,{b64encode(smaller.getvalue()).decode()}"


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
