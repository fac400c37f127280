"""Dense models, beside pyMOR, SLICOT and CVXOPT."""

import functools

import numpy as np
import slycot
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import IRKAReductor
from threadpoolctl import threadpool_limits

import mor_core as mor
from tests.benchmarks.measure import alone, fastest, fresh, timed
from tests.support import REGISTRY, accuracy_row, data, plain_matrices, slicot_norm, time_unit

ROWS = range(24)


@functools.cache
def pymor_irka(index):
    """The time-scaled model, pyMOR's default IRKA model of it, and the seconds that took."""
    row, G = accuracy_row(index)
    matrices = plain_matrices(G, time_unit(G))
    model, seconds = timed(_irka_or_none, LTIModel.from_matrices(*matrices), row["order"])
    return mor.StateSpace(*matrices), model, seconds


def _irka_or_none(system, order):
    try:
        return mor.as_system(IRKAReductor(system).reduce(order))
    except ValueError:  # Its shifts can become NaN. The time up to there counts.
        return None


def _reduce_rows():
    measured = []
    for row, G in map(accuracy_row, ROWS):
        result, seconds = timed(mor.reduce, fresh(G), row["order"])
        without = timed(mor.reduce, fresh(G), row["order"], certify=False)[1]
        measured.append((row, result.error, result.lower_bound, seconds, without))
    return measured


def accuracy():
    measured, memory = alone(_reduce_rows)
    rows = [
        {
            "model": f"{row['model']} {row['channel'] or ''}",
            "order": row["order"],
            "error / sigma": error / row["sigma"],
            "error / best known": error / row["sigma"] / row["best_known"],
            "bound / relaxation": bound / row["sigma"] / (row.get("relaxation") or np.nan),
            "seconds": seconds,
            "without certificate": without,
            "pyMOR IRKA": pymor_irka(index)[2],
        }
        for index, (row, error, bound, seconds, without) in enumerate(measured)
    ]
    total = {
        key: sum(r[key] for r in rows) for key in ("seconds", "without certificate", "pyMOR IRKA")
    }
    ratio = total["pyMOR IRKA"] / total["seconds"]
    return [*rows, {"model": "all", **total, "times faster": ratio, "peak GB": memory}]


def solvers():
    """Both solvers get the very programs that `hinf` poses."""
    ipm, cvxopt = (REGISTRY.get("solvers", name) for name in ("ipm", "cvxopt"))
    calls = []

    class Recording(type(ipm)):
        def solve(self, *arguments, **options):
            calls.append((arguments, options))
            return super().solve(*arguments, **options)

    rows = []
    for name, channel, order in ("tline", (1, 1), 13), ("beam", None, 20), ("CDplayer", None, 8):
        calls.clear()
        mor.reduce(data(f"models/{name}.mat"), order, channel=channel, solver=Recording())
        with threadpool_limits(1):  # As during a fit.
            ours, theirs = (
                sum(timed(s.solve, *a, **k)[1] for a, k in calls) for s in (ipm, cvxopt)
            )
        rows.append(
            {
                "model": name,
                "programs": len(calls),
                "ipm": ours,
                "cvxopt": theirs,
                "times faster": theirs / ours,
            }
        )
    return rows


def irka():
    ours = theirs = no_worse = failed = 0
    for index in ROWS:
        G, peer, seconds = pymor_irka(index)
        result, own = timed(
            mor.reduce, fresh(G), accuracy_row(index)[0]["order"], method="irka", verify=False
        )
        failed += peer is None
        no_worse += peer is not None and mor.h2_norm(G - result.model) <= 1.001 * mor.h2_norm(
            G - peer
        )
        ours, theirs = ours + own, theirs + seconds
    return [
        {
            "rows": len(ROWS),
            "H2 error no worse": no_worse,
            "pyMOR failed": failed,
            "seconds": ours,
            "pyMOR": theirs,
            "times faster": theirs / ours,
        }
    ]


def slicot():
    n, rng = 1500, np.random.default_rng(0)
    A = rng.standard_normal((n, n)) / np.sqrt(n) - 1.2 * np.eye(n)
    B, C = rng.standard_normal((n, 3)), rng.standard_normal((3, n))
    pairs = {
        "bt, 1500 states, AB09AD": (
            lambda: mor.reduce(mor.StateSpace(A, B, C), 20, method="bt", verify=False),
            lambda: slycot.ab09ad("C", "B", "N", n, 3, 3, A.copy(), B.copy(), C.copy(), nr=20),
        )
    }
    for name in "iss", "beam":
        G = mor.load(data(f"models/{name}.mat"))
        pairs[f"norm of {name}, AB13DD"] = (
            lambda G=G: mor.hinf_norm(fresh(G)),
            lambda G=G: slicot_norm(G),
        )
    times = {work: [fastest(call, 2) for call in calls] for work, calls in pairs.items()}
    return [
        {"work": work, "seconds": a, "SLICOT": b, "times faster": b / a}
        for work, (a, b) in times.items()
    ]
