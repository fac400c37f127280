"""Large sparse models."""

import numpy as np
import scipy.sparse
from distributed import Client, LocalCluster
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

import mor_core as mor
from tests.benchmarks.measure import alone, fresh, timed
from tests.support import REGISTRY, data


def rail():
    rows = []
    for states in 20209, 79841:
        G = mor.load(data(f"large/rail_{states}.mat"))
        peer = LTIModel.from_matrices(
            scipy.sparse.csc_matrix(G.A), G.B, G.C, E=scipy.sparse.csc_matrix(G.E)
        )
        theirs = timed(BTReductor(peer).reduce, 20)[1]
        for method in "bt", "hinf":
            result, ours = timed(mor.reduce, fresh(G), 20, method=method)
            rows.append(
                {
                    "states": states,
                    "method": method,
                    "error / lower bound": result.error / result.lower_bound,
                    "seconds": ours,
                    "pyMOR bt": theirs,
                    "times faster": theirs / ours,
                }
            )
    return rows


def _one_factorisation(side):
    A, solver = (
        mor.load("example:convection-diffusion", side=side).A,
        REGISTRY.get("sparse_solvers", "direct"),
    )
    return timed(lambda: solver.factor(scipy.sparse.csc_array(A), solver.order(A)))[1]


def _reduction(side):
    return timed(mor.reduce, mor.load("example:convection-diffusion", side=side), 6)[1]


def growth():
    rows = []
    for side in 100, 316, 1000:
        (seconds, memory), (unit, least) = alone(_reduction, side), alone(_one_factorisation, side)
        rows.append(
            {
                "states": side * side,
                "seconds": seconds,
                "time / one factorisation": seconds / unit,
                "peak GB": memory,
                "memory / one factorisation": memory / least,
            }
        )
    return rows


def chain():
    """The second reduction finds the samples or Gramians in place, so it times the fit."""
    rows = []
    for masses in 100, 1000, 10_000, 100_000:
        G = mor.load("example:chain", masses=masses)
        result, whole = timed(mor.reduce, G, 4)
        fit = timed(mor.reduce, G, 4, verify=False)[1]
        rows.append(
            {
                "masses": masses,
                "relative error": result.relative_error,
                "seconds": whole,
                "fit alone": fit,
            }
        )
    return rows


def cluster():
    G, w, times = mor.load("example:convection-diffusion", side=200), np.geomspace(1, 1e4, 96), {}
    for workers in 1, 2:
        local = LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        with local, Client(local) as client, mor.using(scheduler=client):
            mor.load("example:convection-diffusion", side=40).response(w)  # The workers import.
            times[workers] = timed(fresh(G).response, w)[1]
    return [{"one worker": times[1], "two workers": times[2], "times faster": times[1] / times[2]}]
