"""Replicate the application from one source of the county data, verify it, and say what happened.

The report goes to standard output and, on GitHub, to the job's summary and an annotation. The exit
status is 0 only if the results were verified. BLS's contact address is read from BLS_CONTACT.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from tvhte.config.bundle import ROOT, SNAKEFILE
from tvhte.config.workflow import BUILT_IN, Download, load_config
from tvhte.counties import archive, sources
from tvhte.errors import ConfigError, DataError, DownloadError
from tvhte.files.download import NotFound, Refused, Unavailable
from tvhte.stages.sharing import Downloads

HOSTS = {"archive": "the archive", "bls": "BLS"}
REVISED = "BLS has revised its data"  # `verify` starts a line of its log with this.
TOO_FAR = "These moved further than a revision"  # With this, `verify` fails on revised data.
ANNOTATED_LINES = 8  # The job's summary has the rest.
# The first kind of error that matches gives the title of the report, and what to do.
FAILURES: dict[Any, tuple[str, str]] = {
    Unavailable: ("Outage at {}", "Nothing was checked. Run the job again later."),
    Refused: (
        "Refusal by {}",
        "The server is up, but turned this machine away, so nothing was checked. If BLS did, check "
        "the address in BLS_CONTACT.",
    ),
    (NotFound, DataError): (
        "Changed files at {}",
        "A file has moved, or no longer has the form that tvhte/counties reads.",
    ),
    DownloadError: (
        "Unexpected answer from {}",
        "The server answered, but not with the data. Open the address in a browser to see why.",
    ),
}


@dataclass(frozen=True)
class Report:
    title: str
    meaning: str
    details: str = ""
    level: str = "error"  # This is the kind of GitHub annotation: notice, warning or error.

    def publish(self) -> None:
        print(self.title, self.meaning, self.details, sep="\n")
        if summary := os.environ.get("GITHUB_STEP_SUMMARY"):
            details = "".join(f"    {line}\n" for line in self.details.splitlines())
            with Path(summary).open("a", encoding="utf-8") as file:
                file.write(f"## {self.title}\n\n{self.meaning}\n\n{details}")
            message = "\n".join([self.meaning, *self.details.splitlines()[:ANNOTATED_LINES]])
            escaped = message.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A")
            print(f"::{self.level} title={self.title}::{escaped}")


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=list(HOSTS))
    parser.add_argument("--location", help="a URL or a folder in place of the source's own")
    parser.add_argument("--out", type=Path, required=True, help="a new folder to work in")
    arguments = parser.parse_args(words)
    try:
        report = replicate(arguments.source, arguments.location, arguments.out.resolve())
    except Exception as error:
        Report("Fault in tvhte", "The check itself failed.", repr(error)).publish()
        raise
    report.publish()
    return int(report.level == "error")


def replicate(source: str, location: str | None, folder: Path) -> Report:
    config: dict[str, Any] = {"source": source, f"{source}_location": location}
    if source == "bls":
        config["contact"] = os.environ.get("BLS_CONTACT", "").strip()
        try:
            load_config(config)
        except ConfigError:
            return Report(
                "No contact address",
                "BLS refuses requests without an e-mail address, so none was sent. In the "
                "repository's settings, under Secrets and variables, Actions, add a secret or a "
                "variable BLS_CONTACT that holds one.",
            )
    try:
        download(config, folder)
    except (DownloadError, DataError) as error:
        title, meaning = next(text for kind, text in FAILURES.items() if isinstance(error, kind))
        return Report(title.format(HOSTS[source]), meaning, str(error))
    (log := folder / "logs/verify.log").unlink(missing_ok=True)
    passed = verify(config, folder)
    return judge(passed, log.read_text("utf-8") if log.exists() else "", HOSTS[source])


def download(config: dict[str, Any], folder: Path) -> None:
    """Fill the workflow's cache and read the files. No later failure is the host's fault."""
    defaults = yaml.safe_load((ROOT / "config/config.yaml").read_text("utf-8"))
    cache = {"download": {"cache": str(folder / Download().cache)}}
    downloads = Downloads(settings := load_config(defaults | config | cache))
    step = downloads.download(downloads.of_dataset[BUILT_IN])
    downloader = downloads.connection.downloader
    manifest = sources.obtain(step.query, downloader)
    sources.read_monthly(manifest, step.extract, settings.seed)
    if settings.source == "archive":  # The workflow would go on without it, and check less.
        workbook = archive.workbook_place(settings.archive_location)
        downloader.fetch(workbook, archive.WORKBOOK_CHECKSUM)


def verify(config: dict[str, Any], folder: Path) -> bool:
    # The config holds the contact address, so it stays out of the folder whose files are kept.
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch, "config.yaml")).write_text(yaml.safe_dump(config), "utf-8")
        command = [sys.executable, "-m", "snakemake", "verify", "--snakefile", str(SNAKEFILE)]
        command += ["--directory", str(folder), "--configfile", str(file), "--cores", "all"]
        return subprocess.run(command, check=False).returncode == 0


def judge(passed: bool, log: str, host: str) -> Report:
    """Return the report on a run whose data were in order, from the log of `verify`."""
    # The log first lists every number that moved, which is too much for a summary.
    revised = re.search(f"^{REVISED}", log, re.MULTILINE)
    log = re.sub(r"(?m)^verify: .*\n", "", log[revised.start() :] if revised else log)
    if revised and TOO_FAR in log:
        meaning = "Some estimates moved too far to pass. Check the data, and how they are read."
        return Report(REVISED, meaning, log)
    if passed and revised:
        meaning = "The workflow ran, and its estimates moved with the data as follows."
        return Report(REVISED, meaning, log, "warning")
    if passed:
        meaning = f"The data from {host} give the expected numbers."
        return Report("The replication is verified", meaning, log, "notice")
    meaning = f"The data from {host} were read, but the workflow or its verification failed."
    return Report("Fault in tvhte", meaning, log or "The job's log names the step that failed.")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
