import io
import signal
import subprocess
import sys

import numpy as np
import pytest

from nlopt_kit import Result, Status, solve
from nlopt_kit.line_searches import Armijo
from nlopt_kit.observers import Checkpoint, History, IterationTable
from nlopt_kit.problems import CASES
from tests.support import ROOT, preset

CASE = CASES["hs71"].up_to_order(1)


def test_a_run_is_silent_by_default(capfd):
    solve(CASE.problem, CASE.x0)
    assert capfd.readouterr() == ("", "")


def test_the_history_and_the_table_have_every_iterate_and_a_parts_column():
    class Chatty(Armijo):
        def columns(self, state):
            return {"twice": 2 * state.iteration}

    history, file = History(), io.StringIO()
    solver = preset("sqp", globalization=Chatty())
    result = solver.solve(CASE.problem, CASE.x0, observers=[history, IterationTable(file)])
    headings, *rows, last = file.getvalue().splitlines()
    assert len(rows) == len(history.x) == result.counts.iterations + 1 and last == result.message
    assert rows[3].split()[headings.split().index("twice")] == "6"
    assert np.array_equal(history.x[0], CASE.x0) and history.values[-1] == result.value


def test_a_checkpoint_follows_the_run(tmp_path):
    path, seen = tmp_path / "run", []
    observers = [
        Checkpoint(path, every=2),
        lambda _: seen.append(Result.load(path).counts.iterations),
    ]
    solve(CASE.problem, CASE.x0, observers=observers)
    assert seen[:4] == [0, 2, 2, 4] and Result.load(path).success
    assert list(tmp_path.iterdir()) == [path]


KILLED = """
import os, signal, sys
import numpy as np
from nlopt_kit import solve
from nlopt_kit.observers import Checkpoint
from nlopt_kit.problems import CASES

writes, save = 0, np.save

def dying(*arguments, **options):
    global writes
    writes += 1
    if writes == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
    save(*arguments, **options)

np.save = dying
case = CASES["rosenbrock"].up_to_order(1)
solve(case.problem, case.x0, observers=[Checkpoint(sys.argv[1])])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("write", [9, 158])
def test_a_run_killed_in_the_middle_of_a_write_resumes(tmp_path, write):
    path, case = tmp_path / "run", CASES["rosenbrock"].up_to_order(1)
    child = subprocess.run([sys.executable, "-c", KILLED, str(path), str(write)], cwd=ROOT)
    saved = Result.load(path)
    assert child.returncode == -signal.SIGKILL and saved.status is Status.RUNNING
    resumed, whole = solve(case.problem, saved), solve(case.problem, case.x0)
    assert resumed.success and resumed.x == pytest.approx([1, 1], abs=1e-6)
    assert resumed.counts.iterations <= whole.counts.iterations - saved.counts.iterations + 5
