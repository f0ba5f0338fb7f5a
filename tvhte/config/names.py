"""The options that messages may name. Each is also a config key and a command-line flag."""

from tvhte.files.file import File, PeriodOptions
from tvhte.model.specification import Specification
from tvhte.options import options_of
from tvhte.results.questions import ReportOptions

OPTIONS = ["unit", "time", "event", "treatment", "event_time"]
OPTIONS += [
    option.name
    for owner in (Specification, PeriodOptions, File, ReportOptions)
    for option in options_of(owner)
]
