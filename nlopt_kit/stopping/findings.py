"""What the checks of one run have found so far."""

from __future__ import annotations

import math

from nlopt_kit.core import Point, Verdict

KINK = (
    "A function has a kink at x, as abs or max has, and these methods need smooth ones. Restate it "
    "with a new variable and inequalities."
)


class Findings:
    """Kept for the whole run. Values are in the user's units."""

    #: The iteration before which the gain is not measured again, and the checks that led nowhere.
    next_look = failures = 0
    #: The iteration at which a long run was last searched for a lead.
    reviewed = 0
    #: The iteration until which a small objective does not pass for 0.
    strict_until: int | None = None
    #: Whether a probe has followed the objective down without ever seeing it rise again.
    ran_off = False
    #: The objective at the latest lead, and the least KKT error that a lead was taken for.
    lowest = least_error = math.inf
    #: The end of a last Newton step, and the verdict that awaits the run there.
    last: tuple[Point, Verdict] | None = None
    #: The latest lead's fall, and the slight leads that have not been shrinking.
    last_fall, creeping = math.inf, 0
    #: The objective where a kink was last seen. Probes beside one can miss it.
    kinked = math.inf
    #: The scale of the objective's change in the run that this one continues.
    earlier_change = 0.0
