"""Memory, threads and shared state."""

import copy
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.kit import SparseLu


def chain(states=2000):
    A = scipy.sparse.diags_array([1.0, -3.0, 1.0], offsets=[-1, 0, 1], shape=(states, states))
    return mor.StateSpace(A, np.ones(states), np.ones(states))


def test_factors_are_freed_by_the_thread_that_made_them(monkeypatch):
    """SciPy leaks them otherwise."""
    freed = threading.Event()

    class Factors:
        def __init__(self, matrix):
            self.maker = threading.current_thread()

        def __del__(self):
            if threading.current_thread() is self.maker:
                freed.set()

    monkeypatch.setattr(scipy.sparse.linalg, "splu", Factors)
    with ThreadPoolExecutor(1) as pool:
        factors = pool.submit(SparseLu, chain().A).result()
    assert not freed.is_set()
    del factors
    assert freed.wait(60)


def test_threads_that_come_and_go_share_their_keepers():
    def count_after_a_thread():
        thread = threading.Thread(target=SparseLu, args=[chain().A])
        thread.start()
        thread.join()
        return sum(thread.name == "SuperLU" for thread in threading.enumerate())

    counts = [count_after_a_thread() for _ in range(10)]
    assert counts[-1] <= counts[0] + 1


@pytest.mark.parametrize("failure", [RuntimeError("SUPERLU_MALLOC fails"), MemoryError()])
@pytest.mark.parametrize("order", [1, 2])
def test_a_lack_of_memory_is_no_pole(monkeypatch, failure, order):
    def fail(*_, **__):
        raise failure

    G = chain()
    G = G if order == 1 else mor.SecondOrder(-G.A, -G.A, -G.A, G.B, G.C)
    monkeypatch.setattr(scipy.sparse.linalg, "splu", fail)
    with pytest.raises(mor.ResourceError, match="out of memory"):
        G(2j)


def test_kept_factors_make_room_when_memory_runs_out(monkeypatch):
    G, splu, failures = chain(), scipy.sparse.linalg.splu, [MemoryError()]
    expected = G.solve_at(2j)
    G.pencil.factor(1.0)

    def fail_once(*arguments, **options):
        if failures:
            raise failures.pop()
        return splu(*arguments, **options)

    monkeypatch.setattr(scipy.sparse.linalg, "splu", fail_once)
    assert_allclose(G(2j), expected)
    assert not failures


OVERLAPPING_JOBS = """
import threading
from concurrent.futures import ThreadPoolExecutor
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits
from mor_core.runtime.resources import blas_threads_for

def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

def job(entered, leave):
    with blas_threads_for(0):
        entered.set()
        leave.wait()

with ThreadPoolExecutor(1) as pool:
    pool.submit(threadpool_limits, 2, "blas").result()
first_in, second_in, first_out = (threading.Event() for _ in range(3))
with ThreadPoolExecutor(2) as pool:
    first = pool.submit(job, first_in, second_in)
    first_in.wait()
    second = pool.submit(job, second_in, first_out)
    first.result()
    first_out.set()
    second.result()
    print(counts())
    with blas_threads_for(0):
        print(counts())
"""


def test_overlapping_jobs_leave_blas_its_threads():
    run = subprocess.run([sys.executable, "-c", OVERLAPPING_JOBS], capture_output=True, text=True)
    assert run.stdout.split() == ["{2}", "{1}"], run.stderr


def arrays_in(item):
    if scipy.sparse.issparse(item):
        return [item.data]
    if isinstance(item, mor.System):
        return arrays_in(
            [getattr(item, name, None) for name in ("A", "B", "C", "D", "E", "K", "Cv")]
        )
    if isinstance(item, tuple | list):
        return [array for part in item for array in arrays_in(part)]
    return [item] if isinstance(item, np.ndarray) and item.dtype.kind in "fc" else []


ASKED = {
    "matrices": lambda G: G,
    "poles": lambda G: G.state_space().poles,
    "response": lambda G: G.response([1.0]),
    "refined": lambda G: G.refined_response([1.0]).errors,
    "gramians": mor.gramian_factors,
    "hankel values": mor.hankel_singular_values,
    "dc gain": mor.dc_gain,
    "parts": lambda G: (mor.decompose(G).stable, mor.decompose(G).bases),
    "balanced": mor.balanced_realisation,
    "schur": lambda G: G.state_space().pencil.schur,
    "deflated": lambda G: G.state_space().deflated(),
    "result": lambda G: (lambda r: (r.model, r.V, r.W))(mor.reduce(G, 1, method="bt")),
}


@pytest.mark.parametrize("name", ASKED)
@pytest.mark.parametrize("form", ["dense", "sparse", "mixed", "second order"])
def test_what_is_handed_out_is_read_only_or_a_copy(name, form):
    def system():
        A, B, C = np.array([[-1.0, 2.0], [0.5, -3.0]]), [1.0, 1.0], [1.0, 0.0]
        if form == "second order":
            return mor.SecondOrder(np.eye(2), np.eye(2), A @ A.T, B, C)
        E = np.diag([1.0, 2.0]) if form == "mixed" else None
        return mor.StateSpace(A if form == "dense" else scipy.sparse.csc_array(A), B, C, E=E)

    G = system()
    for array in arrays_in(ASKED[name](G)):
        if array.flags.writeable:
            array += 1
    for ask in ASKED.values():
        for found, expected in zip(arrays_in(ask(G)), arrays_in(ask(system())), strict=True):
            assert_allclose(found, expected, atol=1e-12)


def test_a_program_that_ends_with_factors_in_hand_ends_cleanly():
    program = """
import scipy.sparse
from mor_core.kit import SparseLu
import mor_core.linalg.superlu as module
module.kept = SparseLu(scipy.sparse.eye_array(3, format="csc"))
module.also = list(module.kept._held)
print("done")
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "done\n", "")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda G: pickle.loads(pickle.dumps(G))])
def test_a_copy_is_read_only_too(duplicate):
    G, family = (
        chain(3),
        mor.AffineSystem([-np.eye(1), np.eye(1)], [1], [1], parameters={"p": (0, 0.5)}),
    )
    fraction, samples = mor.TransferFunction([1], [1, 1]), mor.Samples([1], [1])
    arrays = [*arrays_in(duplicate(G)), duplicate(fraction).den[0][0], duplicate(samples).values]
    arrays += duplicate(family).matrices["A"]
    assert not any(array.flags.writeable for array in arrays)


def test_any_lack_of_memory_in_a_job_is_explained():
    class Greedy(mor.Reducer):
        name = "greedy"

        def reduce(self, task):
            raise MemoryError

    with pytest.raises(mor.ResourceError, match="ran out of memory"):
        mor.reduce(chain(9), 1, method=Greedy)
