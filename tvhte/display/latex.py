"""Text as LaTeX that pdflatex compiles, with booktabs and no other package."""

import unicodedata

_SPECIAL = {
    **{each: rf"\{each}" for each in "#$%&_{}"},
    **{
        each: f"{{{each}}}" for each in "[]*`"
    },  # these would change a preceding \\ or form ligatures
    **{each: f"${each}$" for each in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "\N{MINUS SIGN}": "$-$",
}
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u0327")
_LETTERS = set("ßøØæÆœŒłŁčČšŠžŽěřőű£§\N{EN DASH}\N{EM DASH}“”\N{RIGHT SINGLE QUOTATION MARK}")


def escape(text: str) -> str:
    """Keep text as text. A character that the default fonts lack is shown by its code point."""
    return "".join(map(_character, " ".join(text.split())))


def table(title: str, header: list[str], rows: list[list[str]], alignment: str, note: str) -> str:
    """Set cells that are already LaTeX as a floating table."""
    lines = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{escape(title)}}}"]
    widest = sum(3 + min(max(map(len, column)), 40) for column in zip(header, *rows, strict=True))
    lines += [r"\scriptsize\setlength{\tabcolsep}{3pt}" if widest > 100 else r"\small"]
    lines += [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        " & ".join(header) + r" \\",
        r"\midrule",
    ]
    lines += [" & ".join(row) + r" \\" for row in rows]
    lines += [r"\bottomrule", r"\end{tabular}", r"\par\smallskip"]
    lines += [rf"\parbox{{0.9\linewidth}}{{\footnotesize {escape(note)}}}", r"\end{table}", ""]
    return "\n".join(lines)


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    accented = character < "\u0100" and set(unicodedata.normalize("NFD", character)[1:]) & _ACCENTS
    if " " <= character <= "~" or character in _LETTERS or accented:
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"
