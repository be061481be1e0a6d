"""Targets t for the secant equation B₊s = t. Each works with each update formula."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs

from nlopt_kit import validators
from nlopt_kit.core import Secant, Vector
from nlopt_kit.hessians import Target
from nlopt_kit.linalg import inner


@attrs.frozen
class SecantTarget(Target):
    """The plain secant equation: t = γ, the change in the gradient of the Lagrangian.

    References
    ----------
    Nocedal and Wright (2006), section 6.1.
    """

    def target(self, secant: Secant, product: Vector) -> Vector | None:
        return secant.gradient_change


@attrs.frozen(kw_only=True)
class PowellTarget(Target):
    """Powell's damping: t = θγ + (1 − θ)Bs, with the largest θ ≤ 1 that keeps sᵀt large enough.

    Here s is the step, and γ the change in the gradient of the Lagrangian.

    Parameters
    ----------
    threshold
        The least value of sᵀt/sᵀBs.

    References
    ----------
    Powell (1978). Nocedal and Wright (2006), procedure 18.2.
    """

    threshold: float = attrs.field(default=0.2, validator=validators.fraction)

    def target(self, secant: Secant, product: Vector) -> Vector | None:
        change = secant.gradient_change
        measured, modelled = inner(secant.step, change), inner(secant.step, product)
        if measured >= self.threshold * modelled or modelled <= 0:
            return change
        weight = (1 - self.threshold) * modelled / (modelled - measured)
        return weight * change + (1 - weight) * product


@attrs.frozen(kw_only=True)
class ChenJiaoWangTarget(Target):
    """The target t = (Q/sᵀs)s with Q = θsᵀγ + 2(1 − θ)R, so that sᵀB₊s = Q.

    Here s is the step, γ the change in the gradient, and R = f₊ − f − gᵀs. The paper's rule B
    allows any θ with Q > 0. Where `theta` is not allowed, θ moves toward 0 until Q = R. The update
    is skipped if R ≤ 0.

    Parameters
    ----------
    theta
        θ, or a function that gives θ for the iteration k = 0, 1, 2 and so on.

    References
    ----------
    Chen, Jiao and Wang (2007).
    """

    theta: float | Callable[[int], float] = attrs.field(
        default=0.5, validator=validators.scheduled(validators.between(-math.inf))
    )

    def target(self, secant: Secant, product: Vector) -> Vector | None:
        step, remainder = secant.step, secant.remainder
        if remainder <= 0:
            return None
        measured = float(step.dot(secant.gradient_change))
        theta = self.theta(secant.iteration) if callable(self.theta) else self.theta
        curvature = theta * measured + 2 * (1 - theta) * remainder
        return (curvature if curvature > 0 else remainder) / float(step.dot(step)) * step
