"""Plots of a result, and a page that holds them all."""

from mor_core.report.page import write_report
from mor_core.report.plots import (
    plot_error,
    plot_hankel_values,
    plot_passivity,
    plot_phase,
    plot_poles,
    plot_response,
    plot_step,
)

__all__ = [
    "plot_error", "plot_hankel_values", "plot_passivity", "plot_phase", "plot_poles",
    "plot_response", "plot_step", "write_report",
]  # fmt: skip
