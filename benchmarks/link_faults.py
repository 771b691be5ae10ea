"""Seeded schedules of link faults, on a bench with no noise, where any wrong reading shows in the result."""

import argparse
import sys
import tempfile
from collections import Counter
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.ordeals import WITHIN, fault_plan, fault_schedule, under_faults

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--schedules", type=int, default=1000)
parser.add_argument("--first", type=int, default=0, help="the first seed")
options = parser.parse_args()

endings, met, worst = Counter(), 0, 0.0
with tempfile.TemporaryDirectory() as folder:
    plan = fault_plan(Path(folder))
for seed in range(options.first, options.first + options.schedules):
    try:
        with redirect_stderr(StringIO()):
            ending, faults, error = under_faults(plan, fault_schedule(seed), seed)
    except Exception as failure:
        print(f"seed {seed}: {failure!r}\n  {fault_schedule(seed)}")
        ending, faults, error = "WRONG", 0, 0.0
    endings[ending], met, worst = endings[ending] + 1, met + faults, max(worst, error)

print(f"{options.schedules} schedules; the runner met {met} faults")
for ending, count in endings.most_common():
    print(f"  {count:5}  {ending}")
print(f"worst error of any determination: {worst:.3f} µV/V (a wrong number is {WITHIN} or more)")
sys.exit(bool(endings["WRONG"]))
