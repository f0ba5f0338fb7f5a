"""The base classes of exhibits, which are a report's tables and figures.

The workflow's outputs, the page and `verify` are all derived from their subclasses.
"""

from enum import Enum
from typing import TYPE_CHECKING, ClassVar, Generic, Literal, TypeAlias, TypeVar

from tvhte.display.tables import Sheet
from tvhte.report.choices import ReportOutline, Requirement
from tvhte.report.subjects import Dataset, Model, Subject, Variants

if TYPE_CHECKING:
    from matplotlib.figure import Figure

S = TypeVar("S", bound=Subject)
FigureAndNote: TypeAlias = tuple["Figure", str]


class Section(Enum):
    """The page's sections, in order. Each name is an anchor, and its value is the heading."""

    effects = "Average effects"
    differences = "Heterogeneity"
    units = "Unit-level effects"
    channels = "Feedback through covariates"
    robustness = "Robustness"
    checks = "Checks"
    data = "Data"


class Exhibit(Generic[S]):
    """A table, a figure, or both. Within a section, exhibits appear in order of declaration."""

    name: ClassVar[str]  # The name of its files.
    section: ClassVar[Section]
    title: ClassVar[str] = ""  # The title of its table, if it has one. {units} is filled in.
    caption: ClassVar[str] = ""  # The caption of its figure, if it has one.
    folded: ClassVar[bool] = False  # The page hides it until the reader clicks on its title.
    # It may have a row, a point or a name for a single unit. A replication package then leaves it
    # out, unless the data may be shared.
    unit_level: ClassVar[bool] = False

    def table(self, subject: S, /) -> Sheet:
        raise NotImplementedError

    def figure(self, subject: S, /) -> FigureAndNote:
        """Return the figure, and a note to go below it."""
        raise NotImplementedError

    def finding(self, subject: S, /) -> str:
        """Return a sentence or two for the top of the page."""
        return ""

    def remarks(self, subject: S, /) -> list[str]:
        """Return sentences that follow the exhibit on the page."""
        return []

    def doubt(self, subject: S, /) -> str:
        """Return a clause for the top of the page, if this is a reason to distrust the estimate."""
        return ""

    def caveat(self, subject: S, /) -> str:
        """Return a sentence to stand beside a unit's intervals in the look-up."""
        return ""

    def model_of(self, subject: S, /) -> str:
        """Return the model whose numbers these are, if only one. The page shows them with it."""
        return ""

    def has_content(self, subject: S, /) -> bool:
        """Return whether there is anything to show.

        If not, the table is empty, the figure says why, and the page only names the exhibit.
        """
        return True

    def shows_table(self, subject: S, /) -> bool:
        """Return whether the page shows the table. It omits those that repeat another result."""
        return True

    def shows_figure(self, subject: S, /) -> bool:
        return True


class ModelExhibit(Exhibit[Model]):
    """An exhibit that is made for each model. Declaring a subclass adds it to every report.

    Its numbers are computed with the fit, in `analysis`, and it reads them from `model.tables`.
    """

    declared: ClassVar[list["ModelExhibit"]] = []
    # The files are not made for a model whose config rules out this requirement.
    requires: ClassVar[Requirement] = "nothing"

    def __init_subclass__(cls) -> None:
        ModelExhibit.declared.append(cls())

    def model_of(self, model: Model, /) -> str:
        return model.name

    def has_content(self, model: Model, /) -> bool:
        return self.requires in ("nothing", "dynamics") or not model.tables[self.name].empty


class DatasetExhibit(Exhibit[Dataset]):
    """An exhibit that is made once for a dataset, and may draw on all of its models."""

    declared: ClassVar[list["DatasetExhibit"]] = []
    # A dataset has the exhibit only if it has this. `ReportOutline` explains the last two.
    requires: ClassVar[Literal["nothing", "several_models", "annual_rates", "compared"]] = "nothing"

    def __init_subclass__(cls) -> None:
        DatasetExhibit.declared.append(cls())

    def applies(self, outline: ReportOutline, /) -> bool:
        """Return whether the dataset has this exhibit at all."""
        return {
            "nothing": True,
            "several_models": len(outline.models) > 1,
            "annual_rates": outline.annual_rates,
            "compared": outline.compared is not None,
        }[self.requires]

    def is_ruled_out(self, outline: ReportOutline, /) -> bool:
        """Return whether the config implies that it is empty. It is then made only on request."""
        return False


class VariantExhibit(Exhibit[Variants]):
    """An exhibit that is made once for a dataset with `robustness`, from its variants' results."""

    declared: ClassVar[list["VariantExhibit"]] = []
    unit_level = True  # A group that is left out may be a single unit, and a warning may name one.

    def __init_subclass__(cls) -> None:
        VariantExhibit.declared.append(cls())

    def model_of(self, variants: Variants, /) -> str:
        return variants.model

    def applies(self, outline: ReportOutline, /) -> bool:
        return outline.robustness
