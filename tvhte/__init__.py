"""Time-varying heterogeneous treatment effects in event studies (Botosaru and Liu, 2025)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tvhte.errors import (
    ConfigError,
    ConvergenceError,
    DataError,
    DownloadError,
    IdentificationError,
    SpecificationError,
    TvhteError,
    TvhteWarning,
    VerificationError,
)

if TYPE_CHECKING:
    from tvhte.api.fit import Fit
    from tvhte.api.functions import fit, twfe
    from tvhte.api.posterior import Posterior
    from tvhte.api.twfe import TwfeFit
    from tvhte.data.files import File
    from tvhte.model.simulation import Simulation, Truth, simulate

__version__ = "0.1.0"
__all__ = [
    "ConfigError",
    "ConvergenceError",
    "DataError",
    "DownloadError",
    "File",
    "Fit",
    "IdentificationError",
    "Posterior",
    "Simulation",
    "SpecificationError",
    "Truth",
    "TvhteError",
    "TvhteWarning",
    "TwfeFit",
    "VerificationError",
    "fit",
    "simulate",
    "twfe",
]

# Imported on first use, so that `import tvhte` loads neither NumPy nor pandas.
_HOMES = {
    "File": "data.files",
    "Fit": "api.fit",
    "Posterior": "api.posterior",
    "Simulation": "model.simulation",
    "Truth": "model.simulation",
    "TwfeFit": "api.twfe",
    "fit": "api.functions",
    "simulate": "model.simulation",
    "twfe": "api.functions",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'tvhte' has no attribute {name!r}")
        return getattr(import_module(f"tvhte.{_HOMES[name]}"), name)
