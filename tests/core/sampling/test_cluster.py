import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import distributed
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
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
    assert not set(calls[1:24]) & set(calls[26:])
    before = (folder / "samples.jsonl").read_bytes()
    with pytest.raises(mor.InputError, match="not a checkpoint of this model"):
        mor.reduce(heat(), 3, checkpoint="samples.jsonl")
    assert (folder / "samples.jsonl").read_bytes() == before
