"""The targets `lock` and `verify`, on a user's own study."""

import json
import os
import re
import shutil

import pandas as pd
import pytest
import yaml
from helpers import ROOT, snakemake, two_way, with_effect

pytestmark = [pytest.mark.long, pytest.mark.early, pytest.mark.usefixtures("one_fork_server")]
LOCK = "tvhte.lock.yaml"
DATA = with_effect(two_way(90, 8, dates=(4, 5, 99))).drop(columns="since")


def config(name="laws", **changes):
    entry = {role: role for role in DATA} | {"path": "panel.csv", "map": False}
    entry |= {"models": {"main": {"estimator": "forecast"}}} | changes
    return {"contact": "author@example.org", "datasets": {name: entry}}


def failure(folder, settings, **options):
    output = snakemake(folder, settings, "verify", succeed=False, **options)
    return output[output.rindex("Error: ") :]


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")
    DATA.to_csv(folder / "panel.csv", index=False)
    snakemake(folder, config())
    assert not (folder / LOCK).exists()
    snakemake(folder, config(), "lock")
    return folder


@pytest.fixture
def study(locked, tmp_path):
    return shutil.copytree(locked, tmp_path / "another place")


def test_the_lock_has_four_parts_and_nothing_of_the_machine(locked):
    text = (locked / LOCK).read_text()
    record = yaml.safe_load(text)["datasets"]["laws"]
    assert list(record) == ["data", "settings", "software", "numbers"]
    assert record["data"]["files"]["panel.csv"]["bytes"] == (locked / "panel.csv").stat().st_size
    assert record["settings"]["models"]["main"]["carryover"] == 0
    assert record["software"]["pandas"] == pd.__version__
    overall = pd.read_csv(locked / "results/laws/tables/main_overall.csv").iloc[0]
    for field in ("estimate", "std_error", "p_value"):
        assert record["numbers"]["main/overall"][field] == pytest.approx(overall[field], rel=1e-8)
    quoted = json.loads((locked / "results/laws/numbers.json").read_text())
    assert quoted["main/overall/estimate"] == pytest.approx(overall["estimate"])
    assert not re.search(f"example.org|nonexistent|{locked.name}", text)


def test_it_verifies_with_other_threads_paths_line_ends_and_order_of_rows(locked, tmp_path):
    (tmp_path / LOCK).write_bytes(before := (locked / LOCK).read_bytes().replace(b"\n", b"\r\n"))
    (tmp_path / "raw").mkdir()
    rows = DATA.sample(frac=1, random_state=0)
    rows.to_csv(tmp_path / "raw/panel.csv", index=False, lineterminator="\r\n")
    moved = config(path=str(tmp_path / "raw/panel.csv"))
    output = snakemake(tmp_path, moved, "verify", "--set-threads", "fit=2")
    assert "panel.csv is a changed file, but the panel made from it is the same" in output
    assert "Verification passed" in output
    assert (tmp_path / LOCK).read_bytes() == before


def test_changed_outcomes_fail_and_locking_again_shows_old_beside_new(study):
    before = (study / LOCK).read_text()
    changed = DATA.assign(outcome=DATA["outcome"] + (DATA["time"] == 6) * (DATA["event"] == 4))
    changed.to_csv(study / "panel.csv", index=False)
    message = failure(study, config())
    assert "What changed: the data.\n" in message
    assert "panel.csv is a changed file. The outcomes differ in 6." in message
    row = re.search(r"main/overall/estimate +(\S+) +(\S+) +(\S+) standard errors", message)
    old = yaml.safe_load(before)["datasets"]["laws"]["numbers"]["main/overall"]
    assert float(row[2]) - float(row[1]) == pytest.approx(1 / 7, abs=1e-5)  # 1 of 7 treated cells
    assert float(row[3]) == pytest.approx(1 / 7 / old["std_error"], abs=1e-3)
    assert (study / LOCK).read_text() == before

    assert row[0] in snakemake(study, config(), "lock")
    assert row[2][:6] in (study / LOCK).read_text()


def test_a_changed_option_fails(study):
    message = failure(study, config(models={"main": {"estimator": "forecast", "horizon": 1}}))
    assert "What changed: the settings.\n" in message
    assert "models.main.horizon was null and is 1" in message


def test_a_changed_formula_fails(study, tmp_path):
    copy = tmp_path / "tvhte's copy"
    for name in ("tvhte", "workflow", "config", "profiles"):
        shutil.copytree(ROOT / name, copy / name)
    shutil.copy(ROOT / "Snakefile", copy)
    path = copy / "tvhte/inference/working_model.py"
    code = path.read_text()
    assert "\nPRIOR_DF = 4" in code
    path.write_text(code.replace("\nPRIOR_DF = 4", "\nPRIOR_DF = 2 * 4"))
    paths = os.pathsep.join([str(copy), os.environ["PYTHONPATH"]])
    message = failure(study, config(), root=copy, cwd=copy, env=os.environ | {"PYTHONPATH": paths})
    assert "What changed: the software.\n" in message
    assert "tvhte's code differs" in message


def test_a_damaged_lock_neither_passes_nor_is_replaced(study):
    (study / LOCK).write_text(text := (study / LOCK).read_text()[:-500])
    assert "is damaged" in failure(study, config())
    assert "is damaged" in snakemake(study, config(), "lock", succeed=False)
    assert (study / LOCK).read_text() == text


def test_a_lock_for_other_datasets_neither_passes_nor_is_replaced(study):
    before = (study / LOCK).read_text()
    assert "a lock for other datasets. It has laws, and the config runs bans" in failure(
        study, config("bans")
    )
    assert "other datasets: laws" in snakemake(study, config("bans"), "lock", succeed=False)
    assert (study / LOCK).read_text() == before
