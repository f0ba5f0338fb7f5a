"""All the exhibits. Each is declared once, in the module of its topic."""

from tvhte.report.exhibit import DatasetExhibit, ModelExhibit, VariantExhibit

# The order of these imports sets that of the findings, and of the exhibits within a section.
# isort: off
from tvhte.report.exhibits import (  # noqa: F401
    main,
    standard,
    forecasts,
    averages,
    differences,
    which_units,
    robustness,
    checks,
    paper,
    data,
    variants,
)

# isort: on
OF_MODELS, OF_DATASETS = ModelExhibit.declared, DatasetExhibit.declared
OF_VARIANTS = VariantExhibit.declared
