"""A flag or config key that a message suggests gives back the value that was meant."""

import argparse
import ast
import os
import re
import subprocess

import pytest
import yaml
from helpers import ROOT
from hypothesis import example, given
from hypothesis import strategies as st

import tvhte
from tvhte.cli import main
from tvhte.cli.flags import add_flags, as_flag
from tvhte.config.names import OPTIONS
from tvhte.spelling import as_key, named, setting, spelling

NAMES = ["missing", "never_treated"]
AWKWARD = st.sampled_from([*"\\\t\n'\"`$!#:,[]- x\x1b\x85", "`missing`", "missing=1"])
# No argument of a command can hold a NUL.
TEXTS = st.lists(AWKWARD | st.characters(codec="utf-8", min_codepoint=1), max_size=8).map("".join)


def suggested(speller, name, value):
    with spelling(NAMES, speller):
        suggestion = setting(name, value)
    assert suggestion.isprintable()
    return suggestion


def through_bash(flags):
    output = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {flags}"])
    return [os.fsdecode(word) for word in output.split(b"\0")[:-1]]


def marks_given_by(words):
    parser = argparse.ArgumentParser()
    add_flags(parser, "reading", tvhte.File)
    return parser.parse_args(words).missing


# Older versions of argparse drop a value of two dashes, which is missing in any case.
@given(st.lists(TEXTS.filter(lambda text: text != "--"), min_size=1, max_size=3))
@example(["n\\a", "a\tb", 'it\'s "x"', "ends in \\", "a]b"])
@example(["-x", "-99"])
def test_bash_hands_over_the_suggested_marks(marks):
    assert marks_given_by(through_bash(suggested(as_flag, "missing", marks))) == marks


@given(TEXTS | st.integers() | st.floats(allow_nan=False) | st.booleans() | st.lists(TEXTS))
@example(1e20)
@example('it\'s "x"\t\\')
def test_yaml_loads_the_suggested_value(value):
    key = suggested(as_key, "never_treated", value)
    assert key.count("`") == 2
    assert yaml.safe_load(key.strip("`")) == {"never_treated": value}


def test_an_option_is_named_for_the_interface_in_use():
    def mentions():
        return named("missing"), setting("never_treated", "no"), named("seed")

    assert mentions() == ("`missing`", 'never_treated="no"', "`seed`")
    with spelling(NAMES, as_flag):
        assert mentions() == ("--missing", "--never-treated no", "`seed`")
    with spelling(NAMES, as_key):
        assert mentions() == ("`missing`", "`never_treated: 'no'`", "`seed`")


def test_text_that_a_message_cites_is_left_alone(tmp_path, capsys):
    data = tvhte.simulate(60).data.rename(columns={"outcome": "never_treated=0"})
    data.to_csv(path := tmp_path / "max_iterations must.csv", index=False)
    roles = [f"--{role}={role}" for role in ("unit", "time", "event")]
    assert main(["fit", str(path), *roles, "--outcome=never_treated=1"]) == 1
    message = capsys.readouterr().err
    assert "max_iterations must.csv" in message
    assert "never_treated=0" in message


def test_no_message_names_an_option_in_pythons_form():
    """It would reach the users of the command and the workflow in that form too."""
    options = "|".join(OPTIONS)
    mention = re.compile(rf"`({options})`|\b({options})=")
    folders = ("adapters", "estimators", "files", "panel", "posterior", "results", "sample")
    for path in (path for name in folders for path in (ROOT / "tvhte" / name).rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                assert not mention.search(str(node.value)), (path, node.lineno)


@pytest.mark.parametrize("mark", ["n\\a", "no\tdata", 'it\'s "lost"', "-x"])
def test_the_commands_own_advice_mends_the_run(mark, tmp_path, capsys):
    data = tvhte.simulate(60).data.astype({"outcome": object})
    data.loc[3, "outcome"] = mark
    data.to_csv(tmp_path / "panel.csv", index=False)
    command = ["fit", str(tmp_path / "panel.csv")]
    command += [f"--{role}={role}" for role in ("unit", "time", "outcome", "event")]
    assert main(command) == 1
    advice = capsys.readouterr().err.split("declare it: ")[1].split(". Or correct")[0]
    assert main([*command, *through_bash(advice)]) == 0
