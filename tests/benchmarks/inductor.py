"""The spiral inductor, beside pyMOR's parametric AAA and scikit-rf's parametric vector fitting.

Each fit returns two functions of a point: its response at given frequencies, and its poles.
"""

import inspect
import time
import warnings

import numpy as np
import scipy.linalg

import mor_core as mor
from tests.support import data

ORDER = 4
INSTANCES = 500


def inductor():
    train, test = (
        mor.load(data(f"parametric/inductor-{name}.csv"), params="W,D")
        for name in ("train", "test")
    )
    peak = max(np.abs(samples.values).max() for samples in train.responses)
    spots = np.random.default_rng(0).uniform(*train.box.T, (INSTANCES, 2))
    fits = {
        "morkit param-prd": lambda: _ours(train),
        "pyMOR parametric AAA, order 4": lambda: _aaa(train, peak, ORDER),
        "pyMOR parametric AAA, tolerance 1e-3": lambda: _aaa(train, peak, None),
        "scikit-rf parametric vector fitting": lambda: _vector_fitting(train, peak),
    }
    rows = []
    for name, fit in fits.items():
        start = time.perf_counter()
        response, poles = fit()
        seconds = time.perf_counter() - start
        error = max(
            np.abs(response(point, samples.frequencies) - samples.values.ravel()).max()
            for point, samples in zip(test.points, test.responses)
        )
        rows.append(
            {
                "Method": name,
                "Order": len(poles(spots[0])),
                "Test error, % of peak": float(100 * error / peak),
                "Seconds": seconds,
                "Unstable instances, %": float(
                    100 * np.mean([poles(p).real.max() >= 0 for p in spots])
                ),
            }
        )
    return rows


def _ours(train):
    model = mor.reduce(train, ORDER).model
    return lambda p, w: model.instance(p).response(w).ravel(), lambda p: model.instance(p).poles


def _aaa(train, peak, order):
    from pymor.core.logger import log_levels
    from pymor.reductors.aaa import PAAAReductor

    axes, w = [np.unique(column) for column in train.points.T], train.responses[0].frequencies
    values = np.transpose([samples.values.ravel() / peak for samples in train.responses])
    # Support points come in conjugate pairs, which gives odd orders. Order 4 needs them single.
    s = 1j * np.r_[w, -w] / w[-1]
    tensor = np.vstack([values, values.conj()]).reshape(len(s), *map(len, axes))
    limits = order and [order + 1, *(len(axis) - 1 for axis in axes)]
    with log_levels({"pymor": "ERROR"}):
        reductor = PAAAReductor([s, *axes], tensor, conjugate=order is None)
        model = reductor.reduce(tol=1e-3, max_itpl=limits)
    # The model does not expose its barycentric weights, which the poles need.
    function = inspect.getclosurevars(model.tf).nonlocals["bary_func"]
    form = inspect.getclosurevars(function).nonlocals
    nodes, *supports = form["itpl_nodes"]

    def poles(point):
        cauchy = np.kron(*(1 / (value - support) for value, support in zip(point, supports)))
        return _zeros(0, np.reshape(form["coefs"], (len(nodes), -1)) @ cauchy, nodes)

    return lambda p, v: peak * np.ravel([function(1j * x / w[-1], *p) for x in v]), poles


def _vector_fitting(train, peak):
    import skrf
    from scipy.interpolate import interpn
    from skrf.networkSet import NetworkSet
    from skrf.vectorFitting import VectorFittingParametric

    # The scaled impedance stands in for S, so that all methods minimise the same error.
    networks = [
        skrf.Network(
            frequency=skrf.Frequency.from_f(samples.frequencies / (2 * np.pi), unit="Hz"),
            s=samples.values / peak,
            params=dict(zip(train.parameters, point.tolist())),
            name=str(point),
        )
        for point, samples in zip(train.points, train.responses)
    ]
    with warnings.catch_warnings():
        fit = VectorFittingParametric(NetworkSet(networks), 0, ORDER // 2)
        fit.auto_fit(enforce_passivity=False)

    def response(point, w):
        values = dict(zip(train.parameters, point))
        return peak * fit.get_model_response(values, w / (2 * np.pi)).ravel()

    def poles(point):
        values = dict(zip(train.parameters, point))
        r = interpn(fit.parameter_grid, fit.r, [values[name] for name in fit.parameters]).ravel()
        scale = np.abs(fit.poles_global).max()
        return _zeros(r[0], r[1:] / scale, fit.poles_global / scale)

    return response, poles


def _zeros(constant, weights, nodes):
    """Of constant + sum(weights / (s - nodes))."""
    pencil = np.block([[constant, weights], [np.ones((len(nodes), 1)), np.diag(nodes)]])
    roots = scipy.linalg.eigvals(pencil, np.diag(np.r_[0, np.ones(len(nodes))]))
    return roots[np.argsort(np.abs(roots))][: len(nodes) - (constant == 0)]
