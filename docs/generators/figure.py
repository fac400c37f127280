"""The README's figure."""

from matplotlib.figure import Figure

import mor_core as mor
from mor_core.report import plot_error, plot_response


def draw(path):
    system = mor.load("example:fom")
    best, balanced = (mor.reduce(system, 12, method=method) for method in ("hinf", "bt"))
    figure = Figure((10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_response(best, left)
    plot_error(best, right, label="hinf")
    plot_error(balanced.replace(lower_bound=None), right, label="bt")
    right.set_ylim(best.error / 8, balanced.error * 3)
    figure.savefig(path, dpi=90)
