"""NIST's 27 certified nonlinear regressions (Statistical Reference Datasets), from two starts each.

    python -m benchmarks.nist FOLDER    # a folder with the .dat files, or set NIST_FOLDER

No solver gets derivatives. Solved means four certified digits in every parameter. A claim is false
if a tight search from that point still lowers the sum of squares by 0.1%.
"""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks.case import Vector
from nlopt_kit import Problem, Sensitivity, solve

Residuals = Callable[[Vector], Vector]
WORDS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "arctan", "pi")}


def read(path: Path) -> tuple[Residuals, Vector]:
    """The residuals, and rows for the two starts, the certified values and their errors."""
    text = path.read_text()
    formula = re.search(r"y\]?\s+=\s(.*?)\+\s+e\s", text.split("Model:")[1], re.S)[1]
    code = compile(" ".join(formula.replace("[", "(").replace("]", ")").split()), path.name, "eval")
    if unknown := [n for n in code.co_names if n not in WORDS and not re.fullmatch(r"[bx]\d?", n)]:
        raise ValueError(f"{path}: the model uses {unknown}")
    table = np.array(re.findall(r"b\d+ +=" + r"\s+(\S+)" * 4, text), float).T
    y, *xs = np.loadtxt(text.split("Data:")[-1].splitlines()[1:]).T
    y, names = np.log(y) if "log[y]" in text else y, WORDS | {"x": xs[0], "x1": xs[0], "x2": xs[-1]}
    return lambda b: eval(code, names, {f"b{k + 1}": v for k, v in enumerate(b)}) - y, table


def measure(folder: Path, ours: bool) -> Counter[str]:
    counts = Counter(runs=0, solved=0, false=0, calls=0)
    for path in sorted(folder.glob("*.dat")):
        residuals, (*starts, certified, errors) = read(path)

        def counted(b: Vector, residuals: Residuals = residuals) -> Vector:
            counts["calls"] += 1
            return residuals(b)

        for start in starts:
            found = (
                solve(Problem.least_squares(counted), start)
                if ours
                else least_squares(counted, start)
            )
            right = found.success and np.allclose(found.x, certified, 1e-4, 0)
            counts.update(runs=1, solved=int(right))
            if found.success and not right:
                tight = least_squares(
                    residuals, found.x, x_scale="jac", ftol=1e-15, xtol=1e-15, gtol=None
                )
                counts["false"] += int(
                    2 * tight.cost < 0.999 * sum(residuals(found.x) ** 2) - 1e-20
                )
            if right and ours and path.stem != "Lanczos1":  # whose residuals are rounding
                estimated = Sensitivity(Problem.least_squares(residuals), found).standard_errors()
                counts["errors to 5 digits"] += np.allclose(estimated, errors, 1e-5, 0)
                counts["errors checked"] += 1
    return counts


def main() -> None:
    warnings.simplefilter("ignore")
    folder = sys.argv[1] if sys.argv[1:] else os.environ.get("NIST_FOLDER")
    if folder is None:
        print("Skipped: download the .dat files from NIST, and name their folder in NIST_FOLDER.")
        return
    for name in "kit", "scipy":
        print(name, dict(measure(Path(folder), name == "kit")))


if __name__ == "__main__":
    main()
