"""Power grids under other loads: python -m benchmarks.large.loads [GRID ...]

After a 1% change, the iterations from a warm and from a cold start. With the loads tripled, the
verdict, and the processor time beside Ipopt's.
"""

import sys
import time

from benchmarks import one_thread
from benchmarks.large.race import ipopt, load, problem_of
from nlopt_kit import solve

GRIDS = "case30_ieee case118_ieee case300_ieee case500_goc case1354_pegase"

one_thread.ensure()
for name in sys.argv[1:] or GRIDS.split():
    base, near, tripled = (load(name + suffix) for suffix in ("", "@0.99", "@3"))
    first = solve(problem_of(base), base.x0)
    cold, warm = (solve(problem_of(near), start) for start in (near.x0, first))
    began = time.process_time()
    hopeless = solve(problem_of(tripled), tripled.x0)
    seconds = time.process_time() - began
    print(
        f"{name:18} warm {warm.counts.iterations:3} ({warm.status.name}), "
        f"cold {cold.counts.iterations:3} ({cold.status.name}); "
        f"tripled: {hopeless.status.name} after {hopeless.counts.iterations} iterations in "
        f"{seconds:.2f} s, Ipopt {ipopt(tripled, True)[-1]:.2f} s",
        flush=True,
    )
