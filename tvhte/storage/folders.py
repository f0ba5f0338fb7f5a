"""Where a dataset's files are kept. The rules and `Fit.report` take their paths from here."""

from dataclasses import dataclass
from pathlib import Path

PACKAGE_NAME = "replication_package.zip"  # It lies in results, beside the datasets' folders.


@dataclass(frozen=True)
class Folders:
    """`results` holds the files for the user, and `work` those that pass between steps."""

    results: Path
    work: Path

    @classmethod
    def of(cls, dataset: str, root: Path = Path()) -> "Folders":
        return cls(root / "results" / dataset, root / "resources" / "stages" / dataset)

    @property
    def source(self) -> Path:
        return self.results / "source.json"

    @property
    def panel_csv(self) -> Path:
        return self.results / "panel.csv"

    @property
    def first_csv(self) -> Path:
        """An empty file, which marks that panel.csv has been written once."""
        return self.work / "panel_csv.written"

    @property
    def page(self) -> Path:
        return self.results / "index.html"

    @property
    def version(self) -> Path:
        return self.results / "tvhte-version.txt"

    @property
    def page_files(self) -> dict[str, Path]:
        """The files of the last step. The version that it records holds for the whole folder."""
        # The BibTeX file has a name that is unlikely to be that of the user's own.
        bibliography = self.results / "tvhte.bib"
        return {"bibliography": bibliography, "version": self.version, "page": self.page}

    @property
    def number_files(self) -> dict[str, Path]:
        return {f"numbers_{form}": self.results / f"numbers.{form}" for form in ("json", "tex")}

    @property
    def named_numbers(self) -> Path:
        """The numbers that a lock records, with the versions of the software that made them."""
        return self.work / "numbers.json"

    @property
    def paper(self) -> Path:
        """The folder of the paper's exhibits, which are named by their numbers."""
        return self.results / "paper"

    @property
    def periods(self) -> dict[str, Path]:
        """The counties' periods, before any county is left out, and the record of their source."""
        return {"periods": self.work / "periods.parquet", "source": self.work / "periods.json"}

    def refits(self, name: str) -> Path:
        """Return the JSON file with the results of one set of further fits."""
        return self.work / f"{name}.json"

    def paper_effects(self, part: str) -> dict[str, Path]:
        """Return the files of a fit from which the paper's figures are drawn."""
        folder = self.work / f"paper.{part}"
        return {"fit": folder / "fit.json", "units": folder / "units.parquet"}

    def panel(self, columns: str) -> dict[str, Path]:
        """Return the files of the panel that has one set of further columns."""
        folder = self.work / f"panel.{columns}"
        return {"panel": folder / "panel.parquet", "description": folder / "description.json"}

    def variant_panel(self, name: str) -> dict[str, Path]:
        """Return the files of a panel that only variants of the dataset use."""
        return Folders(self.results, self.variants).panel(name)

    @property
    def variants(self) -> Path:
        return self.work / "variants.d"  # No model can have this name.

    def batch(self, name: str) -> Path:
        """Return the JSON file with the results of the variants that one job fits."""
        return self.variants / f"batch.{name}.json"

    def pieces(self, model: str = "", part: str = "") -> Path:
        """Return the JSON file with what the page shows of a model, or else of the dataset."""
        return self.work / model / (f"pieces_{part}.json" if part else "pieces.json")

    def methods(self, model: str) -> Path:
        return self.results / model / "methods.txt"

    def estimates(self, model: str) -> Path:
        return self.work / model / "fit.json"

    def units(self, model: str) -> Path:
        return self.work / model / "units.parquet"

    def tables(self, *names: str) -> list[Path]:
        return [
            self.results / "tables" / f"{name}.{form}" for name in names for form in ("csv", "tex")
        ]

    def figures(self, *names: str) -> list[Path]:
        return [
            self.results / "figures" / f"{name}.{form}" for name in names for form in ("png", "pdf")
        ]

    def paper_files(self, *names: str) -> list[Path]:
        return [self.paper / file for name in names for file in paper_file_names(name)]


def paper_file_names(name: str) -> list[str]:
    forms = ("png", "pdf") if name.startswith("figure") else ("csv", "tex")
    return [f"{name}.{form}" for form in forms]
