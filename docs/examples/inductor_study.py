"""The spiral inductor study: prints the table of docs/inductor.md and draws its plot.

Usage: python inductor_study.py [PLOT.png]
"""

import itertools
import sys

import numpy as np
from matplotlib.figure import Figure

import mor_core as mor
from mor_core.examples import example

SPIRAL = example("inductor")
FREQUENCIES = 2e9 * np.pi * np.linspace(0.2, 15, 75)
LOW = FREQUENCIES <= 2e9 * np.pi * 3
"""Well below self-resonance, where Q and L do not pass through zero."""


def sweep(values):
    points = list(itertools.product(values, repeat=2))
    responses = [
        mor.Samples(FREQUENCIES, SPIRAL.at(W=W, D=D).response(FREQUENCIES)) for W, D in points
    ]
    return mor.ParametricSamples(["W", "D"], points, responses)


def impedances(system, points):
    return np.array([system.instance(point).response(FREQUENCIES).ravel() for point in points])


def quality(Z):
    return Z.imag / Z.real


def inductance(Z):
    return Z.imag / FREQUENCIES


def errors(model, train, test):
    """In percent: Z on both grids against the training peak, then Q and L against their values."""
    peak = np.abs(impedances(train, train.points)).max()
    pairs = [
        [impedances(system, grid.points) for system in (grid, model)] for grid in (train, test)
    ]
    truth, fit = pairs[1]
    return [100 * np.abs(a - b).max() / peak for a, b in pairs] + [
        100 * np.abs(measure(fit) / measure(truth) - 1)[:, LOW].max()
        for measure in (quality, inductance)
    ]


def plot(model, test, path):
    figure, points = Figure(figsize=(8, 3), layout="constrained"), test.points[::5]
    truth, fit = impedances(test, points), impedances(model, points)
    gigahertz = FREQUENCIES / (2e9 * np.pi)
    panels = [("Quality factor", quality), ("Inductance (nH)", lambda Z: 1e9 * inductance(Z))]
    for axes, (label, measure) in zip(figure.subplots(1, 2), panels):
        for k, (W, D) in enumerate(points):
            axes.plot(gigahertz, measure(fit[k]), f"C{k}", label=f"W = {W:g}, D = {D:g}")
            axes.plot(gigahertz[::2], measure(truth[k])[::2], f"C{k}x", markersize=4)
        axes.set(xlabel="Frequency (GHz)", ylabel=label)
    figure.axes[0].legend(fontsize="small")
    figure.savefig(path, dpi=90)


def main(path="inductor.png"):
    train, test = sweep([1, 2, 3, 4, 5]), sweep([1.5, 2.5, 3.5, 4.5])
    print("| Method | Formulation | Order | Z, training | Z, test | Q, test | L, test |")
    print("|---|---|---|---|---|---|---|")
    for method, formulation in itertools.product(
        ["param-prd", "param-qco"], [None, "I", "II", "III", "IV"]
    ):
        options = {"dominant": 1, "formulation": formulation} if formulation else {}
        result = mor.reduce(train, 6 if formulation else 4, method=method, **options)
        cells = " | ".join(f"{error:.3g}" for error in errors(result.model, train, test))
        print(f"| `{method}` | {formulation or 'direct'} | {result.order} | {cells} |", flush=True)
        if method == "param-prd" and not formulation:
            plot(result.model, test, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
