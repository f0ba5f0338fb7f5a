"""Keep the author's contact address, and the paths of their machine, out of a package."""

import html
import json
import re
from collections.abc import Iterable
from pathlib import Path

from tvhte.errors import ConfigError

# These begin the paths of people's own files, on any machine.
USUAL = r"/(?:home|Users)/[^/\s\"']+|[A-Za-z]:\\+Users\\+[^\\\s\"']+"
START = r"(?:(?<=file://)|(?<![\w./+-]))"  # A path does not begin within a word or an address.
TEXTS = (".html", ".json", ".txt", ".md", ".csv", ".tex")


class Secrets:
    """`folders` are those of this machine that a file might name."""

    def __init__(self, contact: str | None, folders: Iterable[Path]) -> None:
        self.contact = contact
        forms = {form for path in folders for form in (path.absolute(), path.resolve())}
        texts = {str(form) for form in forms if form != form.parent}
        texts |= {x for text in texts for x in (html.escape(text), json.dumps(text)[1:-1])}
        known = "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))
        self.known = re.compile(rf"{START}(?:{known})(?![\w-])")
        self.usual = re.compile(rf"{START}(?:{USUAL})")

    def removed_from(self, name: str, content: bytes) -> bytes:
        """Return one of our results without them. A message in it may have quoted either."""
        if not name.endswith(TEXTS):
            return content
        text = self.known.sub("...", content.decode())
        return (text.replace(self.contact, "...") if self.contact else text).encode()

    def refuse_in(self, name: str, content: bytes) -> None:
        """Refuse a file with the author's own words in it, since we must not change those."""
        for number, line in enumerate(content.decode(errors="replace").splitlines(), 1):
            if self.contact and self.contact in line:
                raise ConfigError(
                    f"Line {number} of {name} has your contact address, which must stay out of "
                    "the package. Remove it there, and give it as `--config contact=...`."
                )
            if found := self.known.search(line) or self.usual.search(line):
                raise ConfigError(
                    f"Line {number} of {name} names {found[0]}, which would not exist on another "
                    "machine. Use a relative path. In a Snakefile, `tvhte.snakefile()` finds ours."
                )
