"""numbers.json and numbers.tex, in an article that is compiled."""

import json
import subprocess

import pytest
from conftest import tool
from helpers import forecast, two_way, with_effect
from matplotlib.figure import Figure

from tvhte.display.macros import macros

ARTICLE = r"""\documentclass{article}
\usepackage{booktabs,graphicx}
PREAMBLE
\begin{document}
BODY
\end{document}
"""
SAVEFIG = Figure.savefig  # The fixture `without_pdfs` replaces this.


def compiled(folder, preamble, body):
    """Return pdflatex's status and its log, in which TeX shows the text that it set."""
    shown = r"\showoutput\showboxdepth=9\showboxbreadth=9999 "
    (folder / "article.tex").write_text(
        ARTICLE.replace("PREAMBLE", preamble).replace("BODY", shown + body)
    )
    command = [tool("pdflatex"), "-halt-on-error", "-no-shell-escape", "-interaction=batchmode"]
    status = subprocess.run([*command, "article.tex"], cwd=folder, capture_output=True).returncode
    return status, (folder / "article.log").read_text(errors="replace")


def characters(log):
    """Return the characters that were set. The math fonts keep - . , < at other places."""
    glyphs = (line.rpartition(" ") for line in log.splitlines() if "/" in line and line[0] == ".")
    in_math = {":": ".", ";": ",", "^^@": "-"}
    return "".join(in_math.get(x, x) if r"\OM" in font else x for font, _, x in glyphs)


def test_an_article_quotes_the_numbers_beside_our_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", SAVEFIG)
    data = with_effect(two_way(1200, 7, (4, 99)), -2.0)
    data["łó_d %#{"] = data.index % 5
    data["łó_d ~^}"] = data.index % 11
    fit = forecast(data, covariates=["łó_d %#{", "łó_d ~^}"])
    fit.report(tmp_path / "report")
    numbers, overall = (
        json.loads((tmp_path / "report/numbers.json").read_text()),
        fit.overall_effect(),
    )
    assert numbers["main/overall/estimate"] == overall["estimate"]
    assert numbers["main/event_study/-2/lower"] == fit.event_study()["lower"][-2]
    slopes = [name for name in numbers if "/params/" in name and name.endswith("/estimate")]
    assert [numbers[name] for name in slopes] == fit.params["estimate"].tolist()

    body = r"""\tableofcontents \section{An effect of \tvhte{main/overall/estimate}}
    Among \tvhte{main/sample/units} units it is $\tau = \tvhte{main/overall/estimate}$
    (\tvhte{main/overall/std_error}), with p \tvhte{main/overall/p_value}.
    \input{report/tables/main_overall.tex}
    \includegraphics[width=\linewidth]{report/figures/main_total_effects.pdf}"""
    body += " ".join(rf"\tvhte{{{name}}}" for name in numbers)
    for _ in range(2):  # The second run reads the heading back from the table of contents.
        status, log = compiled(tmp_path, r"\input{report/numbers.tex}", body)
        assert status == 0, log[-2000:]
    places = 2 if overall["std_error"] >= 0.05 else 3
    estimate, error = (f"{overall[name]:.{places}f}" for name in ("estimate", "std_error"))
    assert f"Among1,200unitsitis^^\\={estimate}({error}),withp<0.001." in characters(log)
    assert characters(log).count(f"of{estimate}") == 2


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("b:m/x/estimate", "Itis2.00"),
        ("m/only_a/estimate", "Itis3.00"),
        ("m/x/estimate", "Several datasets"),
        ("m/x/std_error", "There is no number named m/x/std_error"),
        ("m/typo", "There is no number named m/typo"),
    ],
)
def test_an_unknown_or_ambiguous_name_is_an_error(tmp_path, name, expected):
    first = {"m/x": {"estimate": 1.0, "std_error": None}, "m/only_a": {"estimate": 3.0}}
    (tmp_path / "a.tex").write_text(macros("a", first, simulated=False))
    (tmp_path / "b.tex").write_text(macros("b", {"m/x": {"estimate": 2.0}}, simulated=True))
    status, log = compiled(tmp_path, r"\input{a}\input{a}\input{b}", rf"It is \tvhte{{{name}}}")
    assert (status == 0) == expected.startswith("Itis")
    assert expected in (log if status else characters(log))
    assert "simulated data" in log
