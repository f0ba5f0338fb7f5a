"""The steps of the target `other_years`."""

from dataclasses import asdict

import pandas as pd

from tvhte.analysis import other_years
from tvhte.counties import breaks, monthly, standin
from tvhte.counties.selection import in_territory
from tvhte.files.manifest import Manifest
from tvhte.report.other_years import present
from tvhte.stages.step import Step
from tvhte.storage.files import Files, frame_as_json, write_json
from tvhte.storage.source import Source


class FitOtherYears(Step):
    simulated: bool  # If the config asks for the stand-in, the rule has no input.

    def run(self, inputs: Files, outputs: Files) -> str:
        years = other_years.EXTRACT["rate"]
        if self.simulated:
            raise standin.refusal(
                f"the target other_years, which needs the rate and the labour force in each month "
                f"from {years[0]} to {years[-1]}"
            )
        manifest, rows = Manifest.load(inputs["manifest"]), pd.read_parquet(inputs["monthly"])
        rows = rows[~in_territory(rows["fips"])]
        months = monthly.of_years(rows, ["rate"], years[0], years[-1])
        annual = monthly.aggregate(months, "year", {"rate": "mean"}, ["rate"], None).frame
        steps = breaks.january_steps(rows)
        tables = {
            "windows": other_years.windows(annual),
            "steps": other_years.steps_by_year(steps),
            "without_steps": other_years.without_steps(annual, steps),
        }
        described = manifest.source, manifest.description, manifest.vintage
        source = Source(*described, manifest.checksums, manifest.skipped, [])
        content = {name: frame_as_json(table) for name, table in tables.items()}
        write_json(outputs["fits"], {"source": asdict(source), "tables": content})
        return f"fitted the paper's model to {len(other_years.EVENTS)} windows"


class ShowOtherYears(Step):
    def run(self, inputs: Files, outputs: Files) -> str:
        present(inputs, outputs)
        return f"wrote the exhibits of the other years, and {outputs['page'].absolute()}"
