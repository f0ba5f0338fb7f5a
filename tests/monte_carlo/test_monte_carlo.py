"""A small grid of the simulation study."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, broken_links, cut_off, misaligned, run_step, snakemake

import tvhte
from tvhte import __version__
from tvhte.config.workflow import MonteCarlo
from tvhte.display.spreadsheet import write_csv
from tvhte.monte_carlo import draws, summaries, toy, transitory, verify
from tvhte.monte_carlo.grid import FOLDERS, TRANSITORY, StudyGrid
from tvhte.monte_carlo.oracle import oracle
from tvhte.storage.files import named
from tvhte.storage.folders import Folders

GRID = {
    "draws": 4,
    "n_units": 300,
    "priors": ["non_normal"],
    "coefficients": ["crc"],
    "alpha": ["dependent"],
    "cases": ["ar1", "case3"],
}
ONE_DESIGN = {
    "priors": ["normal"],
    "coefficients": ["rc"],
    "alpha": ["dependent"],
    "cases": ["ar1"],
}


@pytest.mark.long
def test_one_shard_and_several_give_the_same_tables(tmp_path, browser, pdflatex):
    one, several = tmp_path / "one" / FOLDERS.results, tmp_path / "several" / FOLDERS.results
    snakemake(tmp_path / "one", {"monte_carlo": GRID}, "monte_carlo", "verify_monte_carlo")
    sharded, target = GRID | {"draws_per_shard": 2}, str(FOLDERS.tables("risk")[0])
    snakemake(tmp_path / "several", {"monte_carlo": sharded | {"draws": 2}}, target)
    assert (
        snakemake(tmp_path / "several", {"monte_carlo": sharded}, target).count("Simulating") == 2
    )
    tables = sorted(set(one.glob("tables/*")) - set(one.glob("tables/transitory*")))
    assert len(tables) == 18
    assert [path.read_bytes() for path in tables] == [
        (several / "tables" / path.name).read_bytes() for path in tables
    ]

    assert (pd.read_csv(one / "tables/parameters.csv")["rmse"] < 0.05).all()
    assert "Overfull" not in pdflatex(one.glob("*/*.tex"))
    assert not any(misaligned(path.read_text()) for path in one.glob("*/*.tex"))
    assert (one / "tvhte-version.txt").read_text().strip() == __version__
    index = (one / "paper/index.md").read_text()
    for name in ("table_1.tex", "table_2.csv", "figure_1.pdf", "figure_3.png", "figure_4.pdf"):
        assert f"({name})" in index
        assert (one / "paper" / name).is_file()
    assert "lacks the design of figure_2" in index
    page = browser(one / "index.html", 400)
    assert cut_off(page) == []
    text = page.inner_text("body")
    assert text.index("Figure 1.") < text.index("Table 1.") < text.index("Table 2.")
    assert "The priors are ours" in text
    assert broken_links(page, one) == []
    assert "0 of 8 fits failed" in text


def test_only_the_transitory_likelihood_has_the_published_biases():
    simulation = StudyGrid(MonteCarlo(n_units=50_000), 0).simulation
    rows = transitory.biases("case3", simulation).query("prior_scale == 8")
    stated, misspecified = (x.set_index("parameter") for _, x in rows.groupby("likelihood"))
    assert (stated["bias"].abs() < 4 * stated["bias_se"]).all()
    rhos = misspecified.loc[["rho_delta1", "rho_delta2"]]
    assert (rhos["bias"] / rhos["published_bias"]).between(0.6, 1.5).all()


def test_the_studys_numbers_are_checked(tmp_path):
    folders, path = Folders(tmp_path, tmp_path), ROOT / "workflow/expected_monte_carlo.yaml"
    expected = yaml.safe_load(path.read_text())["monte_carlo"]["table_1 case3"]
    table = pd.DataFrame(expected).reset_index(names="parameter").assign(case="case3")
    table.loc[1, "bias"] += 0.001
    write_csv(table, folders.paper / "table_1.csv")
    write_csv(pd.DataFrame(columns=["family", "case"]), folders.paper / "table_2.csv")
    columns = ["case", "likelihood", "prior_scale"]
    write_csv(pd.DataFrame(columns=columns), folders.tables(TRANSITORY)[0])
    (fault,) = verify.check_numbers(folders, path)
    assert fault.startswith("table_1 case3, bias, rho_delta1")


def test_failed_fits_are_counted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    score, calls = draws.Draw.score, iter(range(9))

    def sometimes_fails(self, posteriors):
        if next(calls) == 1:
            raise tvhte.ConvergenceError("It did not converge. Try again.")
        return score(self, posteriors)

    monkeypatch.setattr(draws.Draw, "score", sometimes_fails)
    settings = MonteCarlo(n_units=200, draws=4, posteriors=False, **ONE_DESIGN)
    simulation, design = StudyGrid(settings, 0).simulation, "normal-rc-dependent-ar1"
    shard = {"draws": tmp_path / "draws.parquet"}
    run_step(
        draws.Shard(design=design, span="0-4", simulation=simulation, posteriors=False), {}, shard
    )
    grid = StudyGrid(settings, 0)
    outputs = named(grid.results()) | {"pieces": tmp_path / "pieces.json"}
    run_step(summaries.StudyTables(families=grid.families, seed=0), shard, outputs)
    counts = pd.read_csv(FOLDERS.tables("fits")[0], index_col="outcome")["fits"]
    assert counts.to_dict() == {"Converged": 3, "It did not converge": 1}


def test_the_toy_bias_is_the_papers_formula():
    table = toy.omitted_variable(0)
    assert table["formula"].tolist() == pytest.approx([0, 0.8, 1.6])
    assert ((table["bias"] - table["formula"]).abs() < 3 * table["bias_se"]).all()


def test_the_oracles_errors_are_unpredictable():
    simulation = tvhte.simulate(50_000, prior="bimodal", independent_alpha=True)
    best = oracle(simulation)
    errors = np.hstack(
        [
            simulation.truth.units.iloc[:, :3] - best.coefficients,
            simulation.truth.effects["direct"].to_numpy().reshape(-1, 6) - best.paths,
        ]
    )
    outcomes = simulation.data["outcome"].to_numpy().reshape(-1, 11)
    known = np.hstack([np.diff(outcomes), np.sin(3 * best.coefficients)])
    assert np.abs(np.corrcoef(errors.T, known.T)[:9, 9:]).max() < 4 / np.sqrt(50_000)
