import gc
import json
import os
import runpy
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest
from forked import BLANK
from hypothesis import HealthCheck, settings

from tvhte.stages import fork_server
from tvhte.stages.command import VARIABLE

# Small matrices gain nothing from threads, and the tests run in parallel.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["TVHTE_PROGRESS"] = "0"  # what is printed must not depend on the machine's speed
# The workers and their subprocesses then reuse memory, in place of asking the system for it anew.
os.environ |= fork_server.REUSE_MEMORY
gc.set_threshold(100_000)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.get_closest_marker("early"))


def pytest_collection_finish():
    gc.freeze()  # Garbage collection then skips the libraries, which are imported by now.


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("TVHTE_TEST_DATA"):
        pytest.skip("TVHTE_TEST_DATA does not name the folder of real data")
    return Path(os.environ["TVHTE_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def reference(real_data):
    return json.loads((real_data / "reference.json").read_text())


@pytest.fixture(scope="module", autouse=True)
def without_pdfs():
    """Reports that are made in this process draw each figure as a PNG, and leave its PDF empty.

    The same drawing as a PDF is a third of a report's time. The tests of the workflow and the
    tutorial run in other processes, and so make the real ones.
    """
    from matplotlib.figure import Figure

    def savefig(figure, target, **options):
        in_a_report = isinstance(target, Path) and target.match("figures/*.pdf")
        return target.write_bytes(b"%PDF") if in_a_report else usual(figure, target, **options)

    with pytest.MonkeyPatch.context() as patch:
        usual = Figure.savefig
        patch.setattr(Figure, "savefig", savefig)
        yield


@pytest.fixture(scope="module")
def blank_figures(without_pdfs):
    """Figures are built but saved blank, here and in the processes that the module starts."""
    import matplotlib.figure

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(BLANK), prepend=os.pathsep)
        for change in runpy.run_path(BLANK / "sitecustomize.py")["blank"](matplotlib.figure):
            patch.setattr(*change)
        yield


@pytest.fixture(scope="session")
def fork_server_address():
    """Where to find a fork server that saves blank figures, or "" if this system has none."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(BLANK), prepend=os.pathsep)
        patch.setenv(VARIABLE, "")
        if server := fork_server.start():
            server.offer()
        address = os.environ[VARIABLE]
    yield address
    if server:
        server.stop()


@pytest.fixture(scope="module")
def one_fork_server(blank_figures, fork_server_address):
    """The module's runs use the session's fork server, where each would otherwise start its own."""
    with pytest.MonkeyPatch.context() as patch:
        if fork_server_address:
            patch.setenv(VARIABLE, fork_server_address)
        yield


@pytest.fixture
def server():
    from helpers import Server

    with Server() as running:
        yield running


@pytest.fixture
def small_bls(server):
    from helpers import in_bls_layout, made_up_counties

    server.files = in_bls_layout(made_up_counties())
    return server


@pytest.fixture(scope="session")
def whole_archive(real_data, tmp_path_factory):
    """The archive's files from 2015 on, with the workbook."""
    folder = tmp_path_factory.mktemp("archive")
    with tarfile.open(real_data / "bls/archive_all_years.tar.xz") as packed:
        recent = (file for file in packed if file.name[-8:-4] >= "2015")
        packed.extractall(folder, recent, filter="data")
    shutil.copy(real_data / "bls/archive/Unemployment2023.xlsx", folder)
    return folder


def tool(*names):
    """Return a program's path. CI must have it; elsewhere the test is skipped."""
    found = next(filter(None, map(shutil.which, names)), None)
    if not found:
        (pytest.fail if os.environ.get("TVHTE_REQUIRE_TOOLS") else pytest.skip)(
            f"{names[0]} is not installed"
        )
    return found


@pytest.fixture
def actionlint():
    """Checks GitHub workflows. Only GitHub's own machines are sure to be able to install it."""
    if not (program := shutil.which("actionlint")):
        (pytest.fail if os.environ.get("GITHUB_ACTIONS") else pytest.skip)(
            "actionlint is not installed"
        )

    def check(*paths):
        run = subprocess.run([program, *paths], capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr

    return check


@pytest.fixture
def pdflatex(tmp_path):
    program = tool("pdflatex")

    def compile_tables(paths):
        body = "\\clearpage\n".join(path.read_text() for path in paths)
        preamble = r"\documentclass{article}\usepackage[margin=1in]{geometry}\usepackage{booktabs}"
        (tmp_path / "all.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
        command = [program, "-halt-on-error", "-no-shell-escape", "all.tex"]
        run = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert run.returncode == 0, run.stdout[-2000:]
        assert (tmp_path / "all.pdf").exists()
        return run.stdout

    return compile_tables


@pytest.fixture(scope="session")
def chromium():
    from playwright.sync_api import sync_playwright

    on_macos = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"
    program = tool("chromium", "google-chrome", "chromium-browser", on_macos)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def browser(chromium):
    """Opens a page offline in headless Chromium; any request, dialog or script error fails."""
    page, faults = chromium.new_page(offline=True), []
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda each: each.is_navigation_request() or faults.append(each.url))

    def visit(path, width=1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        return page

    yield visit
    page.close()
    assert faults == []
