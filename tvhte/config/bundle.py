"""Locate the workflow, which is inside the installed package or in a clone of the repository."""

from pathlib import Path

PACKAGE = Path(__file__).parents[1]
ROOT = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parent
WORKFLOW = ROOT / "workflow"
SNAKEFILE = (ROOT if (ROOT / "Snakefile").is_file() else WORKFLOW) / "Snakefile"


def snakefile() -> str:
    """Find tvhte's Snakefile, so that your own can use it as a module on any machine.

    Returns:
        The path to give as the module's `snakefile`.

    Examples:
        >>> import tvhte
        >>> tvhte.snakefile().endswith("Snakefile")
        True
    """
    return str(WORKFLOW / "Snakefile")
