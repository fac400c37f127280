"""Finite-element models, beside SciPy's modal analysis and pyMOR's structured balancing."""

import scipy.sparse.linalg
from pymor.models.examples import msd_example
from pymor.models.iosys import PHLTIModel, SecondOrderModel
from pymor.reductors import sobt
from pymor.reductors.bt import PRBTReductor

import mor_core as mor
from tests.benchmarks.measure import alone, timed
from tests.plugins.structures.models import triple_chain

BAND, ORDER, MODES = "0:20kHz", 24, 20
LARGEST_FOR_EIGSH = 20


def _reduced(cells, options):
    result, seconds = timed(
        mor.reduce, mor.load("example:solid", cells=cells), ORDER, band=BAND, **options
    )
    return {
        "DOF": result.request.system.states // 2,
        "relative error": result.relative_error,
        "error / bound": result.error / result.lower_bound,
        "seconds": seconds,
    }


def _factorised(cells, name):
    K, solver = (
        mor.load("example:solid", cells=cells).K,
        mor.installed_plugins().get("sparse_solvers", name),
    )
    return timed(lambda: solver.factor(K, solver.order(K)))[1]


def _modal_analysis(cells):
    solid = mor.load("example:solid", cells=cells)
    return timed(scipy.sparse.linalg.eigsh, solid.K, MODES, solid.M, sigma=0)[1]


def solid():
    rows = []
    for cells in (10, 16, 28):
        peer = alone(_modal_analysis, cells)[0] if cells <= LARGEST_FOR_EIGSH else float("nan")
        for name in ("direct", "rslab", "pardiso") if cells == 16 else ("direct", "rslab"):
            row, memory = alone(_reduced, cells, {"sparse": name})
            seconds, least = alone(_factorised, cells, name)
            row |= {"time / factorisation": row["seconds"] / seconds, "peak GB": memory}
            row |= {"memory / factorisation": memory / least, "times faster": peer / row["seconds"]}
            rows.append({"solver": name, **row})
    return rows


def forms():
    chain = triple_chain()
    peer = SecondOrderModel.from_matrices(
        *(X.toarray() for X in (chain.M, chain.D, chain.K)), chain.B, chain.C
    )
    kinds = (getattr(sobt, f"SOBT{kind}Reductor") for kind in ("p", "v", "pv", "vp", "fv", ""))
    best = min(mor.verify(chain, kind(peer).reduce(8)).error for kind in kinds)
    rows = [_row("triple chain", mor.reduce(chain, 16, structure="second-order"), best)]
    J, R, G, P, S, N, E, Q = msd_example(100, 2).to_matrices()
    masses = PHLTIModel.from_matrices(J, R, G, P, S, N, E, Q)
    lossy = PHLTIModel.from_matrices(J, R, G, P, 1e-12 * scipy.sparse.eye(2).toarray(), N, E, Q)
    best = mor.verify(masses, PRBTReductor(lossy).reduce(10)).error
    return [*rows, _row("msd_example", mor.reduce(masses, 10, structure="port-hamiltonian"), best)]


def _row(name, result, peer):
    row = {"model": name, "order": result.order, "error": result.error, "seconds": result.seconds}
    return row | {
        "error / bound": result.error / result.lower_bound,
        "error / pyMOR's": result.error / peer,
    }
