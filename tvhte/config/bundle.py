"""Where the workflow is: inside the wheel, or in a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).parents[1]
ROOT = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parent
WORKFLOW = ROOT / "workflow"
