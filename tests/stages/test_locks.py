"""Two runs never share a folder, and a run that is ended leaves nothing behind."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
import yaml
from helpers import COLUMNS, NOWHERE, snakemake

import tvhte

pytestmark = pytest.mark.usefixtures("one_fork_server")
CONFIG = {"datasets": {"own": COLUMNS | {"path": "data.csv"}}}


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_run_holds_its_folder_until_it_is_ended_with_all_its_jobs(tmp_path, server, number):
    """The run waits in its download, which the server does not answer."""
    if number == signal.SIGKILL and sys.platform != "linux":
        pytest.skip("only Linux tells a process that its parent was killed")
    tvhte.simulate(50).data.to_csv(tmp_path / "data.csv")
    server.faults = [lambda handler: handler.rfile.read()]
    waiting = NOWHERE | {"source": "bls", "bls_location": server.url}
    (tmp_path / "waiting.yaml").write_text(yaml.safe_dump(waiting))
    command = [sys.executable, "-m", "tvhte", "replicate", "--configfile", "waiting.yaml"]
    options = {"cwd": tmp_path, "stderr": subprocess.DEVNULL, "start_new_session": True}
    with subprocess.Popen(command, **options) as run:
        try:
            while not server.requests:
                assert run.poll() is None
                time.sleep(0.02)
            output = snakemake(tmp_path, CONFIG, "results/own/source.json", succeed=False)
            assert output.splitlines()[-1].startswith("Another run of tvhte is working in")
            assert not (tmp_path / "results/own/source.json").exists()

            started = psutil.Process(run.pid).children(recursive=True)
            run.send_signal(number)
            assert run.wait(30) in (128 + number, -number)
            deadline = time.monotonic() + 30
            while any(map(is_alive, started)):
                assert time.monotonic() < deadline
                time.sleep(0.05)
        finally:
            with suppress(ProcessLookupError, PermissionError):  # macOS refuses for zombies.
                os.killpg(run.pid, signal.SIGKILL)
    snakemake(tmp_path, CONFIG, "results/own/source.json")


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
