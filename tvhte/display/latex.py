"""Writes text and tables as LaTeX that pdflatex compiles with no package but booktabs."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, zip_longest
from operator import or_

_SPECIAL = {
    **{character: rf"\{character}" for character in "#$%&_{}"},
    # Without braces, these would change a preceding \\ or form ligatures.
    **{character: f"{{{character}}}" for character in "[]*`"},
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "\N{MINUS SIGN}": "$-$",
}
_AT_THE_POINT = re.compile(r"(\D*[\d,]*)(.*)")
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u0327")
_LETTERS = set("ßøØæÆœŒłŁčČšŠžŽěřőű£§\N{EN DASH}\N{EM DASH}“”\N{RIGHT SINGLE QUOTATION MARK}")


def escape(text: str) -> str:
    """Escape text for LaTeX. A character that the default fonts lack becomes its code point."""
    return "".join(map(_character, " ".join(text.split())))


def table(
    title: str, label: str, lines: list[str], alignment: str, note: str, *, wide: bool
) -> str:
    """Wrap lines of LaTeX in a floating table, with the label `tab:<label>`.

    A `wide` table is set in smaller type, so that it fits the page.
    """
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", label).strip("_") or "tvhte"
    before = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{escape(title)}}}"]
    before += [rf"\label{{tab:{name}}}"]
    before += [r"\scriptsize\setlength{\tabcolsep}{3pt}" if wide else r"\small"]
    before += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    after = [r"\bottomrule", r"\end{tabular}", r"\par\smallskip"]
    after += [rf"\parbox{{0.9\linewidth}}{{\footnotesize {escape(note)}}}", r"\end{table}", ""]
    return "\n".join([*before, *lines, *after])


def row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def spanning(spans: Sequence[tuple[str, int]]) -> list[str]:
    """Return a row of headings that each span some columns, and the rules below them."""
    cells = [rf"\multicolumn{{{width}}}{{c}}{{{escape(name)}}}" for name, width in spans]
    ends = accumulate(width for _, width in spans)
    rules = (
        rf"\cmidrule(lr){{{end - width + 1}-{end}}}"
        for (name, width), end in zip(spans, ends, strict=True)
        if name
    )
    return [row(cells), " ".join(rules)]


def aligned(cells: Sequence[str]) -> list[str]:
    """Pad numbers with invisible characters, so that their decimal points line up.

    The column must be right-aligned. A cell may hold several numbers, such as an estimate and its
    standard error.
    """
    split = [
        [part for word in cell.split() for part in _AT_THE_POINT.findall(word)[0]] for cell in cells
    ]
    widest = [reduce(or_, map(_glyphs, parts)) for parts in zip_longest(*split, fillvalue="")]
    padded = []
    for parts in split:
        text = ""
        for k, full in enumerate(widest if parts else ()):
            part = parts[k] if k < len(parts) else ""
            padding = "".join((full - _glyphs(part)).elements()) if k else ""
            blank = rf"\phantom{{{escape(padding)}}}" if padding else ""
            text += escape(part) + blank if k % 2 else "~" * (k > 0) + blank + escape(part)
        padded.append(text)
    return padded


def _glyphs(text: str) -> Counter[str]:
    """Count the characters of a text. All digits are equally wide, so they count as zeros."""
    return Counter(re.sub(r"\d", "0", text))


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    accented = character < "\u0100" and set(unicodedata.normalize("NFD", character)[1:]) & _ACCENTS
    if " " <= character <= "~" or character in _LETTERS or accented:
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"
