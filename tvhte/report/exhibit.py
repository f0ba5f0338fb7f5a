"""What an exhibit is. The rules' outputs, the page and `verify` all follow from these classes."""

from enum import Enum
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

import pandas as pd

from tvhte.display.tables import Sheet
from tvhte.report.choices import Outline, Requirement
from tvhte.report.subjects import Dataset, Fitted, Model, Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

S = TypeVar("S", bound=Subject)


class Section(Enum):
    """The page's parts, in order, by their anchors."""

    effects = "The average effects"
    differences = "Whether units differ"
    units = "The units"
    channels = "Through what"
    checks = "Checks"
    data = "The data"


class Exhibit(Generic[S]):
    """A table, a figure, or both. Within a section, they appear in the order of declaration."""

    name: ClassVar[str]  # of its files
    section: ClassVar[Section]
    title: ClassVar[str] = ""  # of its table, if it has one; {units} is filled in
    caption: ClassVar[str] = ""  # of its figure, if it has one
    folded: ClassVar[bool] = False  # on the page, until it is clicked

    def table(self, subject: S, /) -> Sheet:
        raise NotImplementedError

    def figure(self, subject: S, /) -> tuple["Figure", str]:
        """Return the figure, and a note to go below it."""
        raise NotImplementedError

    def finding(self, subject: S, /) -> str:
        """Return a sentence or two for the top of the page."""
        return ""

    def remarks(self, subject: S, /) -> list[str]:
        """Return sentences to follow it on the page."""
        return []

    def has_content(self, subject: S, /) -> bool:
        """If not, its table is empty and its figure says why, and the page only names it."""
        return True

    def shows_table(self, subject: S, /) -> bool:
        """The page shows each result once, so it leaves some to the files."""
        return True

    def shows_figure(self, subject: S, /) -> bool:
        return True


class ModelExhibit(Exhibit[Model]):
    """One for each model. Declaring a subclass adds it to every report."""

    declared: ClassVar[list["ModelExhibit"]] = []
    bare: ClassVar[bool] = False  # what it computes is also saved as <model>/<name>.csv
    requires: ClassVar[Requirement] = (
        "nothing"  # a model whose config rules that out does without its files
    )

    def __init_subclass__(cls) -> None:
        ModelExhibit.declared.append(cls())

    def compute(self, fitted: Fitted, /) -> pd.DataFrame | None:
        """Return what it needs from the fit. That comes back as `model.tables[name]`."""
        return None

    def has_content(self, model: Model, /) -> bool:
        return self.requires in ("nothing", "dynamics") or not model.tables[self.name].empty


class DatasetExhibit(Exhibit[Dataset]):
    """One for the dataset, where it applies."""

    declared: ClassVar[list["DatasetExhibit"]] = []

    def __init_subclass__(cls) -> None:
        DatasetExhibit.declared.append(cls())

    def applies(self, outline: Outline, /) -> bool:
        """Whether the dataset has such files at all."""
        return True

    def is_ruled_out(self, outline: Outline, /) -> bool:
        """Whether the config shows that they would be empty. They are then made only on request."""
        return False
