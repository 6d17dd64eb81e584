"""Figures of models, data and runs, and the HTML report that gathers them.

Names are imported on first use, so that `daskfwi.report.progress` loads without Matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from daskfwi.report.curves import plot_convergence, plot_eigenvalues, plot_timing
    from daskfwi.report.gathers import plot_gather, plot_gathers, plot_spectra
    from daskfwi.report.logs import plot_logs
    from daskfwi.report.models import plot_model, plot_models
    from daskfwi.report.page import render_report, write_report
    from daskfwi.report.survey import plot_survey

__all__ = [
    "plot_convergence",
    "plot_eigenvalues",
    "plot_gather",
    "plot_gathers",
    "plot_logs",
    "plot_model",
    "plot_models",
    "plot_spectra",
    "plot_survey",
    "plot_timing",
    "render_report",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module_name in ("curves", "gathers", "logs", "models", "survey", "page"):
            module = import_module(f"{__name__}.{module_name}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
