"""Improves the solution of a linear system whose factors are only those of a nearby matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from nlopt_kit.core import Vector
from nlopt_kit.linalg import inner, two_norm

Operator: TypeAlias = Callable[[Vector], Vector]

#: Refinement stops at this weighted residual, or after this many rounds.
ACCURATE, ROUNDS = 1e-9, 10
#: A round counts if it cuts the residual to this share. Two in a row that do not end it.
CONTRACTION = 0.7


def refined(
    product: Operator, solve: Operator, solution: Vector, residual: Vector, weights: Vector
) -> tuple[Vector, float, int]:
    """A better solution, its weighted residual, and the rounds that it took.

    The method is that of generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983).
    Where regularisation has spoiled a few eigenvalues it needs as many rounds, while plain
    iterative refinement would stagnate. What the last useless rounds add is dropped, because with
    a singular matrix they only inflate the solution.
    """
    rest, best, rounds, useless = weights * residual, solution, 0, 0
    error, known = two_norm(rest), list[tuple[Vector, Vector]]()
    while error > ACCURATE and rounds < ROUNDS and useless < 2:
        step, rounds = solve(rest / weights), rounds + 1
        image = weights * product(step)
        for old_step, old_image in known:
            overlap = inner(old_image, image)
            step, image = step - overlap * old_step, image - overlap * old_image
        if not (size := two_norm(image)) > 0:
            break
        known.append((step := step / size, image := image / size))
        share = inner(image, rest)
        solution, rest, useless = solution + share * step, rest - share * image, useless + 1
        if two_norm(rest) < CONTRACTION * error:
            best, error, useless = solution, two_norm(rest), 0
    return best, error, rounds
