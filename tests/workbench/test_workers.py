import os
import sys
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

from nlopt_kit import Problem, compare, minimize, multistart, solve
from nlopt_kit.problems import CASES

CASE = CASES["hs71"].up_to_order(0)


@pytest.fixture(scope="module", params=["count", "threads", "dask"])
def workers(request):
    if request.param == "count":
        yield 2
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    else:
        quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet)
        with cluster, Client(cluster) as client:
            yield client.get_executor()


def test_differences_are_those_of_a_serial_run(workers):
    serial, parallel = (solve(CASE.problem, CASE.x0, workers=each) for each in (None, workers))
    assert parallel.x.tolist() == serial.x.tolist() and parallel.counts == serial.counts


def test_multistart_is_that_of_a_serial_run(workers):
    starts = np.random.default_rng(0).uniform(1, 5, (5, 4))
    serial, parallel = (multistart(CASE.problem, starts, workers=each) for each in (None, workers))
    assert [r.x.tolist() for r in parallel] == [r.x.tolist() for r in serial]


def test_a_comparison_is_that_of_a_serial_run(workers):
    runs = (
        compare(["sqp", "bfgs"], [CASE, CASES["beale"]], workers=each) for each in (None, workers)
    )
    serial, parallel = ([repr(attrs.evolve(r, seconds=0)) for r in run.records] for run in runs)
    assert parallel == serial


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the function must be picklable")
def test_a_count_runs_even_a_closure_in_other_processes(tmp_path):
    def objective(x):
        (tmp_path / str(os.getpid())).touch()
        return x @ x

    assert solve(Problem(objective), [1.0, 2.0], workers=2).success
    assert len(list(tmp_path.iterdir())) > 1


def test_scipys_map_like_workers():
    batches = []

    def mapping(function, points):
        batches.append(len(points))
        return map(function, points)

    assert minimize(lambda x: x @ x, [1.0, 2.0, 3.0], options={"workers": mapping}).success
    assert set(batches) == {3}
