"""The page's links to the result files that lie beside it."""

from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

from tvhte.analysis.computing import result_files
from tvhte.storage.folders import Folders

FORMATS = {".csv": "CSV", ".tex": "LaTeX", ".png": "PNG", ".pdf": "PDF"}


class Links:
    """Gives the relative address of each file that exists, by the text of its link."""

    def __init__(self, page: Path) -> None:
        self._folders = Folders(page.parent, page.parent)

    def of_exhibit(self, stem: str) -> dict[str, str]:
        """Link to the table and the figure whose files have this name."""
        folders = self._folders
        paths = [*folders.tables(stem), *folders.figures(stem), *folders.paper_files(stem)]
        return {FORMATS[path.suffix]: address for path, address in self._existing(paths).items()}

    def of_model(self, model: str) -> dict[str, str]:
        folders = self._folders
        return self._by_name([*result_files(folders, model).values(), folders.methods(model)])

    def of_dataset(self) -> dict[str, str]:
        folders = self._folders
        paths = [folders.page_files["bibliography"], folders.source]
        return self._by_name([*folders.number_files.values(), *paths])

    def _by_name(self, paths: Iterable[Path]) -> dict[str, str]:
        return {path.name: address for path, address in self._existing(paths).items()}

    def _existing(self, paths: Iterable[Path]) -> dict[Path, str]:
        results = self._folders.results
        return {x: quote(x.relative_to(results).as_posix()) for x in paths if x.is_file()}
