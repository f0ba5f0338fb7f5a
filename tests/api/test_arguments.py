"""No keyword of `fit` or `twfe` is ignored."""

import inspect

import pytest

import tvhte
from tvhte.api import functions
from tvhte.options import Names, options_of


@pytest.mark.parametrize("function", [tvhte.fit, tvhte.twfe])
def test_each_option_reaches_the_specification(function, monkeypatch):
    class Reached(Exception):
        pass

    def specification(**options):
        raise Reached(options)

    taken = inspect.signature(function).parameters
    options = [option for option in options_of(functions.Specification) if option.name in taken]
    assert len(options) >= 8
    given = {x.name: (x.name,) if x.kind == Names else x.name for x in options}
    monkeypatch.setattr(functions, "Specification", specification)
    with pytest.raises(Reached) as caught:
        function(None, "unit", "time", "outcome", "event", **given)
    assert caught.value.args[0].items() >= given.items()
