"""Measured responses, beside scikit-rf's vector fitting."""

import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting

import mor_core as mor
from tests.benchmarks.measure import alone, timed
from tests.support import data, peak

FILES = {
    "ring slot.s2p": 8,
    "ring slot measured.s1p": 5,
    "se_2xthru.s2p": 50,
    "Agilent_E5071B.s4p": 114,
}


def _vector_fit(network):
    fit = VectorFitting(network)
    fit.auto_fit()
    fit.passivity_enforce()
    return fit


def passive():
    rows = []
    for name, order in FILES.items():
        network = skrf.Network(str(data("touchstone/devices") / name))
        result, ours = timed(mor.reduce, network, order, passive=True)
        fit, theirs = timed(_vector_fit, network)
        ports = range(network.nports)
        values = np.array([[fit.get_model_response(i, j, network.f) for j in ports] for i in ports])
        rows.append(
            {
                "file": name,
                "states": order,
                "error": result.error,
                "passive": result.passive,
                "seconds": ours,
                "scikit-rf error": float(peak(values.transpose(2, 0, 1) - network.s)),
                "scikit-rf passive": bool(fit.is_passive()),
                "time / scikit-rf": ours / theirs,
            }
        )
    return rows


def _aircraft():
    result = mor.reduce(data("samples/dataONERA_FlexibleAircraft.mat"), 100)
    return {
        "states": result.order,
        "relative error": result.relative_error,
        "seconds": result.seconds,
    }


def aircraft():
    row, memory = alone(_aircraft)
    return [row | {"peak GB": memory}]
