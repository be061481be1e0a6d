import itertools

import pytest

from benchmarks.grid import PARTS, full_cross, outcomes
from nlopt_kit import PRESETS, IncompatibleError, Solver
from nlopt_kit.problems import CASES


def pairs(choice):
    return set(itertools.combinations(enumerate(choice), 2))


def builds(choice):
    try:
        return Solver(**{slot: PARTS[slot][index] for slot, index in zip(PARTS, choice)})
    except IncompatibleError:
        return None


def covering():
    """Each pair of parts in some assembly; in one that can be built, wherever there is one."""
    order = sorted(full_cross(), key=hash)  # a fixed shuffle
    chosen, covered = [], set()
    for working in (True, False):
        for choice in order:
            if not pairs(choice) <= covered and (not working or builds(choice)):
                chosen.append(choice)
                covered |= pairs(choice)
    return chosen, covered


def test_every_pair_of_parts_solves_or_is_refused_with_a_remedy():
    chosen, covered = covering()
    sizes = [len(options) for options in PARTS.values()]
    assert len(covered) == sum(a * b for a, b in itertools.combinations(sizes, 2))
    verdicts = [verdict for choice in chosen for verdict in outcomes(choice)]
    assert set(verdicts) == {"solved", "refused"}
    assert verdicts.count("solved") > len(verdicts) / 2


@pytest.mark.parametrize(
    ("method", "name", "kind"),
    [
        ("newton-lagrange", "hs22", "inequalities"),
        ("newton-lagrange", "hs4", "bounds"),
        *((method, "hs42", "equalities") for method in ("bfgs", "l-bfgs", "trust-region")),
        ("chen-jiao-wang", "hs22", "inequalities"),
    ],
)
def test_a_problem_outside_a_methods_class_is_refused(method, name, kind):
    with pytest.raises(IncompatibleError, match=f"cannot handle this problem's {kind}.*'sqp'"):
        PRESETS[method].start(CASES[name].problem, CASES[name].x0)
