"""What several test files share."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import yaml
from forked import run_module
from scipy.signal import lfilter

import tvhte
from tvhte.config.workflow import load_config
from tvhte.display.figures import style
from tvhte.estimators.qmle.design import Design
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.sample.problem import Problem
from tvhte.stages.plan import Plan
from tvhte.stages.sharing import Downloads
from tvhte.storage.files import Files
from tvhte.storage.panel import StoredPanel

ROOT = Path(__file__).parents[1]
COLUMNS = {"unit": "unit", "time": "time", "outcome": "outcome", "event": "event"}
STAGGERED = (4, 6, 7, None)
NOWHERE = {"bls_location": "/nonexistent/bls", "archive_location": "/nonexistent/archive"}


def fit(data, **options):
    return tvhte.fit(data, **COLUMNS | options)


def without_effects(*sizes, **world):
    """Return a simulated panel whose events do nothing."""
    data, truth = tvhte.simulate(*sizes, **world)
    data.loc[data["time"] >= data["event"], "outcome"] -= truth.effects["total"].to_numpy()
    return data


def two_way(n_units=400, n_periods=10, dates=(4, 6, np.inf), *, rho=0.0, noise=1.0, seed=0):
    """Return unit effects, time effects and AR(1) noise, with no effect. `since` is event time."""
    generator = np.random.default_rng(seed)
    shocks = generator.normal(0, noise, (n_units, n_periods + 30))
    outcome = lfilter([1], [1, -rho], shocks)[:, -n_periods:] + generator.normal(size=n_periods)
    outcome += generator.normal(size=(n_units, 1))
    unit, time = np.indices(outcome.shape).reshape(2, -1)
    event = np.resize(dates, n_units)[unit]
    columns = {"unit": unit, "time": time, "outcome": outcome.ravel(), "event": event}
    return pd.DataFrame(columns).assign(since=time - event)


def with_effect(data, size=2.0):
    return data.assign(outcome=data["outcome"] + size * (data["since"] >= 0))


def flexible(data, **options):
    return fit(data, preset="flexible", **options)


def with_spells(data, length=2, pause=2):
    """Let the treatment switch off and on from each event. `since` counts within the spells."""
    phase = data["since"].clip(-100) % (length + pause)
    since = phase.where(phase < length, phase - length - pause).where(
        data["since"] >= 0, data["since"]
    )
    return data.assign(since=since, on=since >= 0)


def forecast(data, **options):
    timing = {"event": None, "treatment": "on"} if "on" in data else {}
    return fit(data, estimator="forecast", **timing | options)


def design_of(data, **options):
    spec = Specification(**options)
    panel = Panel.of(Table(data), "unit", "time")
    return Design.of(Problem(panel, "outcome", "event", spec))


def snakemake_command(folder, config, *arguments, root=ROOT):
    """The county sources point nowhere unless the test says otherwise."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "test.yaml").write_text(yaml.safe_dump(NOWHERE | config, sort_keys=False))
    command = [sys.executable, "-m", "snakemake", *arguments, "--cores", "2"]
    return [*command, "-s", root / "Snakefile", "-d", folder, "--configfile", folder / "test.yaml"]


def snakemake(folder, config, *arguments, succeed=True, root=ROOT, **options):
    command = snakemake_command(folder, config, *arguments, root=root)
    status, output = run_module(command[2:], **options)
    assert (status == 0) == succeed, output[-4000:]
    return output


def unpacked(package, folder):
    with zipfile.ZipFile(package) as archive:
        archive.extractall(folder)
    return folder


def run_package(folder, *, install=False):
    """Run a package's run.py. Without `install`, this Python passes for its environment's."""
    if not install:
        (python := folder / "environment/bin/python").parent.mkdir(parents=True)
        paths = shlex.quote(os.environ.get("PYTHONPATH", ""))
        python.write_text(
            f'#!/bin/sh\nPYTHONPATH={paths} exec {shlex.quote(sys.executable)} "$@"\n'
        )
        python.chmod(0o755)
        shutil.copy(folder / "requirements.txt", folder / "environment")
    command = [sys.executable, "-I", "-S", folder / "run.py"]  # It sees no installed package.
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.returncode, done.stdout


def run_step(step, inputs, outputs):
    for path in outputs.values():
        path.parent.mkdir(parents=True, exist_ok=True)
    return step.run(Files(inputs), Files(outputs))


def build_panel(config, name="own"):
    """Run a dataset's steps up to its panel, in this process and in the working folder."""
    downloads = Downloads(load_config(NOWHERE | config))
    plan = Plan(name, downloads)
    for manifest in {*plan.manifests.values(), plan.download.get("manifest")} - {None}:
        run_step(downloads.download(manifest.parent.name), {}, {"manifest": manifest})
    files, columns = (
        plan.local_files() | plan.manifests,
        plan.panels[plan.whole_panel["panel"].parent.suffix[1:]],
    )
    if not plan.counties:
        run_step(plan.file_panel(columns), files, plan.whole_panel)
        return StoredPanel.load(Files(plan.whole_panel))
    for step in (downloads.monthly, downloads.puerto_rico)[: len(plan.months) - 1]:
        run_step(step(downloads.of_dataset[name]), plan.download, plan.download)
    run_step(plan.aggregate(), plan.months, plan.folders.periods)
    run_step(plan.county_panel(columns), files | plan.folders.periods, plan.whole_panel)
    return StoredPanel.load(Files(plan.whole_panel))


def pending(folder, config, *arguments, **options):
    """Return how many jobs of each rule a run would start, apart from the target's own."""
    output = snakemake(folder, config, *arguments, "--dry-run", "--quiet", "rules", **options)
    counts = {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", output, re.M)}
    assert counts or "Nothing to be done" in output
    return {rule: count for rule, count in counts.items() if rule not in ("default", "total")}


def in_bls_layout(rows):
    """Return BLS's two files for rows of fips, measure, year, month, value and footnote."""
    lines = ["series_id   \tyear\tperiod\t   value\tfootnote_codes"]
    lines += [
        f"LAUCN{fips}00000000{measure}     \t{year}\tM{month:02d}\t   {value}\t{footnote}"
        for fips, measure, year, month, value, footnote in rows
    ]
    areas = ["area_type_code\tarea_code\tarea_text"]
    areas += [f"F\tCN{fips}00000000\tCounty {fips}" for fips in dict.fromkeys(x[0] for x in rows)]
    files = {"la.data.64.County": lines, "la.area": areas}
    return {name: "\r\n".join([*text, ""]).encode() for name, text in files.items()}


def made_up_counties():
    """Sixty counties in three states and ten municipios, 2003 to 2013. One month is missing."""
    codes = [f"{state}{k:03d}" for state in ("01", "02", "04") for k in range(20)]
    codes += [f"72{k:03d}" for k in range(10)]
    rates, rows = 8 + tvhte.simulate(70).data["outcome"].to_numpy().reshape(70, 11), []
    for k, code in enumerate(codes):
        for measure, year, month in np.ndindex(4, 11, 13):
            value = 999 if month == 12 else round(rates[k, year] * 10**measure + month % 2, 1)
            value = "-" if (k, year, month) == (0, 2, 3) else value
            footnote = "P" * ((year, month) == (10, 11))
            rows.append((code, f"0{measure + 3}", 2003 + year, month + 1, value, footnote))
    return rows


def look_up(page, query):
    page.fill("#unit", query)
    return page.inner_text("#found")


def cut_off(page):
    """Open every fold. Return what is hidden from a table, or is off the screen with no sign."""
    page.evaluate("for (const each of document.querySelectorAll('details')) each.open = true")
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate(
        """[...document.querySelectorAll("td, th, p, li, img, input, nav a")].filter((node) => {
            if (!node.checkVisibility()) return Boolean(node.closest("table")?.checkVisibility());
            const sign = node.closest(".scroll")?.previousElementSibling;
            const told = sign?.checkVisibility() && sign.textContent.includes("Scroll sideways");
            return node.getBoundingClientRect().right > innerWidth && !told;
        }).map((node) => node.outerHTML.slice(0, 80))"""
    )


def broken_links(page, folder):
    """Return the exhibits that link to no file, and the links that lead nowhere."""
    targets = page.evaluate("[...document.links].map((link) => link.getAttribute('href'))")
    ids = page.evaluate("[...document.querySelectorAll('[id]')].map((node) => node.id)")
    faults = page.evaluate(
        """[...document.querySelectorAll("figure")].filter((figure) =>
            !figure.closest(".exhibit, [data-name]")?.querySelector(".files a:not(.anchor)")
        ).map((figure) => figure.textContent.slice(0, 80))"""
    )
    faults += [name for name in ids if ids.count(name) > 1]
    for target in set(targets) - {"https://arxiv.org/abs/2509.13698"}:
        is_relative_file = not target.startswith("/") and (folder / unquote(target)).is_file()
        faults += [target] * (not is_relative_file and target.removeprefix("#") not in ids)
    return faults


def misprinted(page):
    """Lay the page out for print, in columns of a sheet's size. Return what is lost or split."""
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.add_style_tag(
        content="main { width: 680px; height: 940px; columns: 1; column-fill: auto }"
    )
    return page.evaluate(
        """() => {
        const all = (selector) => [...document.querySelectorAll(selector)]
            .filter((x) => !x.closest("[hidden]"));
        const first = (node) => node.getClientRects()[0];
        const gap = parseFloat(getComputedStyle(document.body).fontSize);
        const left = first(document.querySelector("main")).left;
        const sheet = (x) => Math.floor((x - left + 1) / (680 + gap));
        const faults = {
            covers: all("nav, button, input").filter((node) => node.checkVisibility()),
            folded: all("figure, figcaption, pre").filter((node) => !node.checkVisibility()),
            clipped: all("img, table, .map").filter((node) => first(node)?.width > 681),
            split: all("figure").filter((node) => node.getClientRects().length > 1),
            parted: all("h2, h3").filter((node) => {
                let next = node.nextElementSibling;
                while (!next.checkVisibility()) next = next.nextElementSibling;
                const box = [...next.getClientRects()].find((x) => x.height > 20) ?? first(next);
                return sheet(first(node).left) !== sheet(box.left);
            }),
            blank: all("#colours").filter((x) => getComputedStyle(x).printColorAdjust !== "exact"),
        };
        return Object.entries(faults).flatMap(([fault, nodes]) =>
            nodes.map((x) => `${fault}: ${x.tagName} ${x.textContent.trim().slice(0, 60)}`));
        }"""
    )


def smallest_type(page):
    """Return how many pixels high the figures' smallest type, of 8 points, is on the screen."""
    page.wait_for_function("[...document.images].every((image) => image.complete)")
    scales = page.evaluate(
        """[...document.images].filter((image) => image.checkVisibility())
        .map((image) => image.getBoundingClientRect().width / image.naturalWidth)"""
    )
    return 8 / 72 * style.DPI * min(scales)


def misaligned(latex):
    """Return the columns of a LaTeX table in which numbers' points do not stand in line."""
    rows = [line.removesuffix(r" \\").split(" & ") for line in latex.splitlines() if " & " in line]
    rows = [row for row in rows if "multicolumn" not in row[0]]
    alignment = re.findall(r"[lrc]|p\{.*?\}", re.search(r"\\begin\{tabular\}\{(.*)\}", latex)[1])
    faults = []
    for side, (heading, *cells) in zip(alignment, zip(*rows, strict=True), strict=bool(rows)):
        cells = [re.sub(r"\\phantom|[{}]|\$", "", x) for x in cells if x not in ("", heading)]
        numbers = [match for x in cells if (match := re.fullmatch(r"[-<(]?[\d,]+(.*)", x))]
        tails = {len(each[1]) for each in numbers}
        if side != "c" and any("." in x[0] for x in numbers) and len(numbers) == len(cells):
            faults += [heading] * (side != "r" or len(tails) > 1)
    return faults


class Server(ThreadingHTTPServer):
    """Serves `files` on loopback. Each of `faults` answers one request instead."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files, self.faults, self.requests = {}, [], []
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def serve_folder(self, folder):
        self.files |= {each.name: each.read_bytes() for each in folder.iterdir()}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers["User-Agent"]))
        body = self.server.files.get(self.path.lstrip("/"))
        if self.server.faults:
            self.server.faults.pop(0)(self)
        elif body is None:
            self.answer(404, b"<html>Not found</html>")
        else:
            self.answer(200, body)

    def answer(self, status, body=b"", headers=None):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
