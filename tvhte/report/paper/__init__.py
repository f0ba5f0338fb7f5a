"""The county application's exhibits, numbered as in the paper, in the results folder `paper`.

They always use the paper's years, event and model, however the config defines the model `ar2`.
"""

from pathlib import Path

from tvhte.counties.rates import Selection
from tvhte.model.specification import Specification
from tvhte.report.folders import Folders

EVENT = 2008
AS_DESCRIBED = Selection(), Specification(effect_order=2, time_effects=False)
# We found this by a search over samples and forms of the shocks. The paper does not describe it.
CLOSEST = (
    Selection(territories=True),
    Specification(effect_order=2, time_effects=False, effect_shocks="transitory"),
)
TABLES = ("table_3", "table_4", "specifications")
FIGURES = {
    "as_described": ("figure_5", "figure_6"),
    "closest": ("figure_5_closest", "figure_6_closest"),
}
# These exhibits of a model are the same as Figures 5 and 6.
REPEATED = ("distribution", "event_study")
PARTS = ("tables", *FIGURES)  # Each part is one job, which saves its pieces of the page.
INDEX = "index.md"


def files(folders: Folders) -> list[Path]:
    figures = (name for names in FIGURES.values() for name in names)
    return [*folders.paper_files(*TABLES, *figures), folders.paper / INDEX]
