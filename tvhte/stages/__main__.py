"""What a rule's shell command runs, by this file's path and under `python -P`."""

import gc
import signal
import sys
from pathlib import Path

signal.signal(signal.SIGINT, signal.SIG_DFL)  # so that Ctrl-C ends the job with no traceback
gc.set_threshold(100_000)  # imports and figures make many objects, and little garbage
# Run the copy of tvhte that the Snakefile imported, whether or not it is installed.
if (home := str(Path(__file__).parents[2])) not in sys.path:
    sys.path.insert(0, home)

from tvhte.stages.job import main  # noqa: E402

status = main(*sys.argv[1:])
gc.freeze()  # spares the collections at exit
sys.exit(status)
