import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import distributed
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.sampling.checkpoint import CHECKED_SAMPLES
from tests.support import solved_response

W = np.geomspace(1, 1e4, 40)


def heat():
    return mor.load("example:convection-diffusion", side=40)


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, distributed.Client(cluster) as connected:
        yield connected


def test_an_executor_is_sent_the_model_a_few_times_only():
    sent = []

    class Counting(ProcessPoolExecutor):
        def submit(self, function, token, payload, point):
            sent.append(payload is not None)
            return super().submit(function, token, payload, point)

    with Counting(2, multiprocessing.get_context("spawn")) as pool, mor.using(scheduler=pool):
        assert_allclose(heat().response(W), solved_response(heat(), W), atol=1e-12)
    assert 1 <= sum(sent) < len(W) / 2


def test_a_whole_reduction_on_threads():
    with ThreadPoolExecutor(2) as pool:
        result = mor.reduce(heat(), 3, scheduler=pool)
    assert result.error == pytest.approx(mor.reduce(heat(), 3).error, rel=0.02)


def test_dask_by_address_and_with_a_worker_lost_mid_run(client):
    assert mor.reduce(heat(), 3, scheduler=client.scheduler.address).relative_error < 0.1
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill_one(activity, done):
        if victims and done and done > 0.1:
            os.kill(victims.pop(), signal.SIGKILL)

    w = np.geomspace(1, 1e4, 150)
    with mor.using(scheduler=client, progress=kill_one):
        values = heat().response(w)
    assert not victims
    assert_allclose(values, solved_response(heat(), w), atol=1e-12)


def test_what_is_no_scheduler_is_refused():
    with pytest.raises(mor.InputError, match="must be the address"):
        mor.reduce(heat(), 3, scheduler=7)


def test_an_interrupted_run_resumes(folder):
    calls = []

    def response(s):
        calls.append(s)
        if len(calls) == 25:
            raise KeyboardInterrupt
        return np.exp(-s) / (s + 1)

    with pytest.raises(KeyboardInterrupt):
        mor.reduce(response, 3, band=(0, 5), checkpoint="samples.jsonl")
    with open("samples.jsonl", "a") as file:
        file.write("[0.0, 1.2")
    assert mor.reduce(response, 3, band=(0, 5), checkpoint="samples.jsonl").stable
    assert len(set(calls[1:24]) & set(calls[26:])) <= CHECKED_SAMPLES + 1
    before = (folder / "samples.jsonl").read_bytes()
    with pytest.raises(mor.InputError, match="not a checkpoint of this model"):
        mor.reduce(heat(), 3, checkpoint="samples.jsonl")
    assert (folder / "samples.jsonl").read_bytes() == before


@pytest.mark.parametrize("gain", [1.0, 1e-12])
def test_a_checkpoint_is_refused_for_a_function_that_agrees_at_high_frequencies(folder, gain):
    def lag(pole):
        return mor.FunctionSystem(lambda s: gain * (1 + 1 / (s + pole)), (0.01, 1e6))

    with mor.using(checkpoint="samples.jsonl"):
        assert_allclose(lag(1).response(W), lag(1).response(W), rtol=0)
        with pytest.raises(mor.InputError, match="not a checkpoint of this model"):
            lag(2).response(W)


def sampled_on(scheduler, function):
    with mor.using(scheduler=scheduler):
        return mor.FunctionSystem(function, (0.1, 10)).response([1.0])


def faulty(s):
    if s == 1j:
        raise FileNotFoundError("the solver's mesh")
    return 1 / (s + 1)


def test_an_executors_failures_are_explained():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(mor.InputError, match="cannot be sent"):
            sampled_on(pool, lambda s: 1 / (s + 1))
        with pytest.raises(FileNotFoundError, match="mesh"):
            sampled_on(pool, faulty)
    with pytest.raises(mor.InputError, match="takes no work"):
        sampled_on(pool, faulty)


def test_dasks_failures_are_explained(client):
    lock = threading.Lock()
    with pytest.raises(mor.InputError, match="cannot be sent"):
        sampled_on(client, lambda s: lock.locked() + s)
    with pytest.raises(FileNotFoundError, match="mesh"):
        sampled_on(client, faulty)
    client.close()
    with pytest.raises(mor.InputError, match="client is closed"):
        sampled_on(client, faulty)
