"""Write numbers.json and numbers.tex, from which a paper's text quotes a dataset's results."""

from collections.abc import Sequence
from math import isfinite

from tvhte.analysis import numbers
from tvhte.display.macros import macros
from tvhte.display.rounding import with_decimals
from tvhte.storage.files import Files, frame_from_json, read_json, write_json
from tvhte.storage.model import StoredModel
from tvhte.storage.source import Source


def write_numbers(dataset: str, models: Sequence[str], files: Files, output: Files) -> numbers.Rows:
    """Write both files from the models' `estimates` and any `fits` of the paper's tables."""
    rows: numbers.Rows = {}
    stored = [StoredModel.load(path) for path in files.several("estimates")]
    for name, model in zip(models, stored, strict=True):
        rows |= numbers.of_model(name, model)
    if "fits" in files:
        rows |= numbers.of_paper(read_json(files["fits"])["specifications"])
    if "robustness" in files:
        rows |= numbers.of_variants(frame_from_json(read_json(files["robustness"])))
    simulated = Source.load(files["source"]).simulated
    finite = {  # JSON has no word for infinity.
        f"{name}/{field}": value
        for name, row in rows.items()
        for field, value in row.items()
        if value is not None and isfinite(value)
    }
    write_json(
        output["numbers_json"], ({"simulated": True} if simulated else {}) | finite, indent=1
    )
    with with_decimals(stored[0].questions.digits):
        text = macros(dataset, rows, simulated=simulated)
    output["numbers_tex"].write_text(text, encoding="utf-8")
    return rows
