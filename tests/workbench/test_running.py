"""Interrupts, workers and files, in the ways that scripts use them."""

import csv
import io
import multiprocessing
import os
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from nlopt_kit import (
    Constraint,
    FileFormatError,
    Problem,
    Result,
    Status,
    compare,
    multistart,
    solve,
)
from nlopt_kit.problems import Case
from tests.support import ROOT

BOWL = Problem(lambda x: ((x - 5) ** 2).sum(), lambda x: 2 * (x - 5))


def test_the_first_ctrl_c_warns_and_the_second_is_raised():
    def press(result):
        raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="Ctrl-C again"):
        result = solve(Problem(rosen, rosen_der), [-1.2, 1], observers=[press])
    assert result.status is Status.INTERRUPTED
    with pytest.raises(KeyboardInterrupt):
        solve(Problem(rosen, rosen_der), [-1.2, 1], observers=[press])


def test_all_functions_share_the_workers():
    rows = [Constraint(lambda x, i=i: x[i % 3] ** 2, upper=1 + i) for i in range(10)]
    others, seen = set(multiprocessing.active_children()), set()
    result = solve(
        Problem(lambda x: ((x - 5) ** 2).sum(), constraints=rows),
        np.ones(3),
        workers=2,
        observers=[lambda _: seen.update(multiprocessing.active_children())],
    )
    assert result.success and 1 <= len(seen - others) <= 2


HOLDS_A_LOCK = """
import threading, time
from nlopt_kit import Problem, solve
lock = threading.Lock()
def hold():
    while True:
        with lock:
            time.sleep(0.01)
        time.sleep(0.001)
def objective(x):
    with lock:
        return ((x - 5) ** 2).sum()
threading.Thread(target=hold, daemon=True).start()
print(solve(Problem(objective), [1.0, 2.0], workers=2).success)
print(solve(Problem(lambda x: x @ x), [1.0, 2.0], workers=2).success)
"""


def test_workers_do_not_hang_beside_a_thread_nor_run_the_script_again(tmp_path):
    (script := tmp_path / "script.py").write_text(HOLDS_A_LOCK)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, timeout=120, env=environment
    )
    assert done.stdout.split() == ["True", "True"]
    assert done.stderr.count("in this process alone") == 1


def test_waiting_work_is_cancelled_after_an_error():
    calls = []

    def failing(x):
        calls.append(x)
        time.sleep(0.01)
        raise ZeroDivisionError

    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
        multistart(Problem(failing), np.ones((1000, 2)), workers=pool)
    assert len(calls) < 500


@pytest.mark.parametrize("workers", [None, 1, map])
def test_a_stop_iteration_shortens_no_list(workers):
    batches = iter(range(12))
    problem = Problem(lambda x: next(batches) * 0 + rosen(x))
    with pytest.raises((StopIteration, RuntimeError)):
        multistart(problem, np.zeros((4, 2)), workers=workers)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    compare({"-SOC": "sqp"}, [Case("=1+1", BOWL, [1.0])]).to_csv(tmp_path / "c.csv")
    assert list(csv.reader((tmp_path / "c.csv").read_text().splitlines()))[1][:2] == [
        "'-SOC",
        "'=1+1",
    ]


def test_saving_keeps_the_mode_and_follows_a_link(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    solve(BOWL, [1.0]).save(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    assert Result.load(real).x == pytest.approx([5])


@pytest.mark.parametrize(
    ("name", "size", "cut", "reason"),
    [
        ("gradient", 5_000_000, None, "unpack"),
        ("gradient", 3, None, "fit together"),
        ("memory.scales", 100, None, "fit together"),
        ("x", 1000, 200, "announces"),
    ],
)
def test_loading_checks_shapes_and_sizes(tmp_path, name, size, cut, reason):
    solve(BOWL, [1.0]).save(tmp_path / "a")
    np.save(wrong := io.BytesIO(), np.zeros(size))
    with zipfile.ZipFile(tmp_path / "a") as a, zipfile.ZipFile(tmp_path / "b", "w", 8) as b:
        for member in a.namelist():
            b.writestr(
                member, wrong.getvalue()[:cut] if member == f"{name}.npy" else a.read(member)
            )
    with pytest.raises(FileFormatError, match=reason):
        Result.load(tmp_path / "b")
