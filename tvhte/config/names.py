"""The options that messages may name, which are also config keys and flags."""

from tvhte.files.file import File
from tvhte.files.periods import Periods
from tvhte.model.specification import Specification
from tvhte.options import options_of
from tvhte.report.questions import Questions

OPTIONS = ["unit", "time", "event", "treatment", "event_time"]
OPTIONS += [
    x.name for owner in (Specification, Periods, File, Questions) for x in options_of(owner)
]
