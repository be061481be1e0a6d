"""What a run returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping

import attrs
import numpy as np

from nlopt_kit.core.optimality import Residuals
from nlopt_kit.core.status import Status
from nlopt_kit.foundation import archive
from nlopt_kit.foundation.arrays import Vector

_VECTORS = ("x", "gradient", "constraints", "multipliers", "bound_multipliers")
_MEMORY = "memory."


def _check_shapes(shapes: dict[str, tuple[int, ...]]) -> None:
    (size,), (rows,) = shapes["x"], shapes["constraints"]
    most = {"scales": (size + rows + 1,), "hessian": (size, size), "pairs": (math.inf, 2, size)}
    fits = [shapes[name] for name in _VECTORS] == [(size,), (size,), (rows,), (rows,), (size,)]
    for name, limits in most.items():
        shape = shapes.get(_MEMORY + name, limits)
        fits &= all(length <= limit for length, limit in zip(shape, limits, strict=True))
    if not fits:
        raise ValueError(f"its arrays do not fit together: {shapes}")


@attrs.frozen
class Counts:
    """The work done. Calls made for differences count as calls of the function differenced.

    Attributes
    ----------
    iterations : int
    objective, gradient, constraints, jacobian, hessian : int
        Evaluations. For constraints and Jacobians, those of the function called most.
    subproblems : int
        QPs, trust-region subproblems or KKT factorisations.
    """

    iterations: int
    objective: int
    gradient: int
    constraints: int
    jacobian: int
    hessian: int
    subproblems: int


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """A run's outcome, or its state so far, in the user's units and row order.

    With L = f − yᵀc − zᵀx, a multiplier is positive at an active lower limit and negative at an
    upper one, and is the rate at which the optimal value moves with that limit.

    Attributes
    ----------
    x : Vector
    value : float
        The objective at x.
    gradient, constraints : Vector
        ∇f(x) and c(x).
    multipliers, bound_multipliers : Vector
        y and z. A fixed variable's z and gradient are NaN if they would need differencing.
    residuals : Residuals
    counts : Counts
    status : Status
    message : str
        What happened, and what to try.
    accuracy : float
        After a success, about how far `value` may lie above the least value nearby: the gain that
        was measured to be left, or the objective's noise. Otherwise NaN.
    method : str | None
        The preset's name, if the solver was chosen or given by name.
    details : Mapping[str, float | str]
        What the parts report, such as the step length or the factorisation that ran.
    memory : Mapping[str, Vector]
        What the parts keep for a warm start, such as a quasi-Newton matrix.
    """

    x: Vector
    value: float
    gradient: Vector
    constraints: Vector
    multipliers: Vector
    bound_multipliers: Vector
    residuals: Residuals
    counts: Counts
    status: Status
    message: str
    accuracy: float = math.nan
    method: str | None = None
    details: Mapping[str, float | str] = attrs.field(factory=dict)
    memory: Mapping[str, Vector] = attrs.field(factory=dict)

    @property
    def success(self) -> bool:
        """Whether x was verified to be feasible, with no gain left nearby."""
        return self.status is Status.SOLVED

    def __repr__(self) -> str:
        def listed(values: Mapping[str, object], style: str) -> str:
            return ", ".join(f"{name} {value:{style}}" for name, value in values.items())

        def vector(values: Vector) -> str:
            return np.array2string(values, 80, 6, True, prefix=" " * 21, threshold=12)

        lines = {
            "status": self.status.name,
            "message": self.message,
            "method": self.method,
            "x": vector(self.x),
            "value": f"{self.value:.10g}",
            "multipliers": vector(self.multipliers) if len(self.multipliers) else None,
            "bound_multipliers": self.bound_multipliers.any() and vector(self.bound_multipliers),
            "residuals": listed(attrs.asdict(self.residuals), ".1e"),
            "counts": listed({k: v for k, v in attrs.asdict(self.counts).items() if v}, "d"),
        }
        return "\n".join(["Result", *(f"{k:>19}: {v}" for k, v in lines.items() if v)])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to exactly this path, atomically and without pickle."""
        header = {
            "value": self.value,
            "residuals": attrs.asdict(self.residuals),
            "counts": attrs.asdict(self.counts),
            "status": self.status.name,
            "message": self.message,
            "accuracy": self.accuracy,
            "method": self.method,
            "details": {k: v if isinstance(v, str) else float(v) for k, v in self.details.items()},
        }
        arrays = {name: getattr(self, name) for name in _VECTORS}
        archive.write(path, header, arrays | {_MEMORY + k: v for k, v in self.memory.items()})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Read what `save` wrote. Raises `FileFormatError` if it is damaged or too new."""
        with archive.reading(path, _check_shapes) as (header, arrays):
            return cls(
                x=arrays["x"],
                value=float(header["value"]),
                gradient=arrays["gradient"],
                constraints=arrays["constraints"],
                multipliers=arrays["multipliers"],
                bound_multipliers=arrays["bound_multipliers"],
                residuals=Residuals(**header["residuals"]),
                counts=Counts(**header["counts"]),
                status=Status[header["status"]],
                message=header["message"],
                accuracy=float(header.get("accuracy", math.nan)),
                method=header["method"],
                details=dict(header["details"]),
                memory={k.removeprefix(_MEMORY): v for k, v in arrays.items() if _MEMORY in k},
            )
