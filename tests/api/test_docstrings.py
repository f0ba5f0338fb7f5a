"""Every public function explains its arguments and its result, and its example is right."""

import doctest
import inspect
import pydoc
import re
from functools import cache, cached_property
from itertools import takewhile

import pytest

import tvhte
from tvhte.api.fit_table import FitTable


def public_objects():
    classes = {"FitTable": FitTable}
    for name in tvhte.__all__:
        public = getattr(tvhte, name)
        if not (inspect.isclass(public) and issubclass(public, Exception)):
            yield name, public
            classes |= {name: public} if inspect.isclass(public) else {}
    for owner, public_class in classes.items():
        for name in dir(public_class):
            attribute = inspect.getattr_static(public_class, name)
            documented = inspect.isfunction(attribute) or isinstance(
                attribute, property | cached_property
            )
            if documented and not name.startswith("_"):
                yield f"{owner}.{name}", attribute


PUBLIC = dict(public_objects())
OPENING = re.compile(r"import |data = tvhte\.simulate\(|fit = tvhte\.fit\(|post = fit\.")


@cache
def names_after(*statements):
    """Most examples open with the same statements, which are run only once."""
    names = names_for_a_run(statements[:-1])
    exec(statements[-1], names)
    return names


def names_for_a_run(opening):
    names = names_after(*opening) if opening else {}
    return {name: value.copy() if name == "data" else value for name, value in names.items()}


def test_the_methods_are_all_found():
    assert {"fit", "Fit.tidy", "Fit.cohorts", "Posterior.units", "TwfeFit.plot"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_is_complete_and_its_example_is_right(name, tmp_path, monkeypatch):
    text = inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(PUBLIC[name]):
        arguments = set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
        assert arguments == set(
            re.findall(r"^    \**([a-z_0-9]+): ", text.split("Returns:")[0], re.M)
        )
        assert "\nReturns:\n" in text
    monkeypatch.chdir(tmp_path)
    steps = doctest.DocTestParser().get_examples(text, name)
    opening = [x.source for x in takewhile(lambda x: OPENING.match(x.source), steps[:-1])]
    rest = doctest.DocTest(steps[len(opening) :], names_for_a_run(opening), name, None, 0, text)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(rest)
    assert tried
    assert not failed


@pytest.mark.parametrize("function", [tvhte.fit, tvhte.twfe, tvhte.simulate])
def test_help_opens_with_one_short_line(function):
    _, _, signature, *_ = pydoc.render_doc(function, renderer=pydoc.plaintext).splitlines()
    assert re.fullmatch(r"\w+\(.{20,60}, \*\*options\)", signature)
