"""Check the configs named in a Snakemake command line, before Snakemake loads them."""

import argparse
import sys

from tvhte.config.limits import check_arguments
from tvhte.errors import ConfigError

parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
parser.add_argument("--configfile", "--configfiles", nargs="+", default=[])
parser.add_argument("--config", "-C", nargs="*", default=[])
given = parser.parse_known_args()[0]
try:
    check_arguments(given.configfile, given.config)
except (ConfigError, OSError) as error:
    sys.exit(str(error))
