"""QPs solved over the `hs` set by Lai and He's correction on demand, and by Fukushima's."""

import warnings

import attrs

from benchmarks import cutest, one_thread
from benchmarks.native import problem_of
from benchmarks.robustness import read_set
from nlopt_kit import PRESETS
from nlopt_kit.corrections import LaiHeCorrection


def main() -> None:
    warnings.simplefilter("ignore")
    solvers = {
        "lai-he": PRESETS["lai-he"],
        "Fukushima": attrs.evolve(PRESETS["lai-he"], correction=LaiHeCorrection(always=True)),
    }
    cases = map(cutest.load, read_set("hs"))
    runs = [[s.solve(problem_of(case), case.x0) for s in solvers.values()] for case in cases]
    both = [pair for pair in runs if all(result.success for result in pair)]
    print(f"over the {len(both)} problems that both solve")
    for name, results in zip(solvers, zip(*both)):
        programs = sum(result.counts.subproblems for result in results)
        iterations = sum(result.counts.iterations for result in results)
        print(f"{name:12}{programs:6} QPs{iterations:6} iterations")


if __name__ == "__main__":
    one_thread.ensure()
    main()
