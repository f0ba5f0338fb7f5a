"""Time-varying heterogeneous treatment effects in event studies (Botosaru and Liu, 2025).

Start with `fit`. `twfe` runs the conventional regression, `table` and `plot` set fits side by
side, and `simulate` draws a panel to try them on.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tvhte.errors import (
    ConfigError,
    ConvergenceError,
    DataError,
    DownloadError,
    IdentificationError,
    OverwriteError,
    SpecificationError,
    TvhteError,
    TvhteWarning,
    VerificationError,
)
from tvhte.version import __version__ as __version__

if TYPE_CHECKING:
    from tvhte.api.fit import Fit
    from tvhte.api.functions import fit, twfe
    from tvhte.api.plot import plot
    from tvhte.api.table import table
    from tvhte.config.bundle import snakefile
    from tvhte.files.file import File
    from tvhte.model.simulation import Simulation, Truth, simulate
    from tvhte.results.posterior import Posterior
    from tvhte.results.twfe import TwfeFit


__all__ = [
    "ConfigError",
    "ConvergenceError",
    "DataError",
    "DownloadError",
    "File",
    "Fit",
    "IdentificationError",
    "OverwriteError",
    "Posterior",
    "Simulation",
    "SpecificationError",
    "Truth",
    "TvhteError",
    "TvhteWarning",
    "TwfeFit",
    "VerificationError",
    "fit",
    "plot",
    "simulate",
    "snakefile",
    "table",
    "twfe",
]

# Imported on first use, so that `import tvhte` loads neither NumPy nor pandas.
_HOMES = {
    "File": "files.file",
    "Fit": "api.fit",
    "Posterior": "results.posterior",
    "Simulation": "model.simulation",
    "Truth": "model.simulation",
    "TwfeFit": "results.twfe",
    "fit": "api.functions",
    "plot": "api.plot",
    "simulate": "model.simulation",
    "snakefile": "config.bundle",
    "table": "api.table",
    "twfe": "api.functions",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'tvhte' has no attribute {name!r}")
        return getattr(import_module(f"tvhte.{_HOMES[name]}"), name)
