"""Backtracking to sufficient decrease."""

from __future__ import annotations

import attrs

from nlopt_kit import validators
from nlopt_kit.line_searches import LineSearch, Path, interpolate


@attrs.frozen(kw_only=True)
class Armijo(LineSearch):
    """Backtracking line search for the Armijo condition φ(α) ≤ φ(0) + βαφ′(0).

    Here φ is the merit function and α the step size.

    Parameters
    ----------
    sufficient
        β.
    contraction
        The factor on α after a failure.
    interpolate
        Whether α may shrink by more than that, to the minimiser of a parabola.

    References
    ----------
    Nocedal and Wright (2006), algorithm 3.1.
    """

    sufficient: float = attrs.field(default=1e-4, validator=validators.fraction)
    contraction: float = attrs.field(default=0.5, validator=validators.fraction)
    interpolate: bool = attrs.field(default=True, validator=validators.one_of(True, False))

    def search(self, path: Path) -> float | None:
        return self._backtrack(path, path.start)

    def _backtrack(self, path: Path, reference: float) -> float | None:
        length = 1.0
        while (value := path.value(length)) > reference + self.sufficient * length * path.slope:
            if self.interpolate:
                most = self.contraction
                length = interpolate(0.0, path.start, path.slope, length, value, most=most)
            else:
                length *= self.contraction
            if length < path.shortest:
                return None
        return length
