"""The `elastic-72` day, predicted: how many controllers a target takes, and how long it takes to decide.

.venv/bin/python -m benchmarks.target_day
"""

import sys
import tempfile
import time

import numpy as np

import leoctl

MAX_MEAN = {50: 7.0, 25: 8.2}  # Controllers, by the target in ms.
MAX_CHANGES, MAX_TIME_RATIO = 200, 2


def day(scenario, **overrides):
    with tempfile.TemporaryDirectory() as out:
        started = time.process_time()
        run = leoctl.plan(scenario, overrides={"control": overrides}, out=out)
        return time.process_time() - started, run.slot_columns()


def main():
    leoctl.plan("tuned-72", slots=1, out=(scratch := tempfile.TemporaryDirectory()).name)  # Compiles.
    scratch.cleanup()
    fixed_s, missed = day("tuned-72")[0], False
    for target_ms, max_mean in MAX_MEAN.items():
        seconds, slots = day("elastic-72", target_ms=target_ms)
        counts, misses = slots["controller_count"], (slots["predicted_response_ms"] > target_ms).sum()
        changes = np.count_nonzero(np.diff(counts))
        print(
            f"{target_ms} ms: {counts.mean():.2f} controllers on average and {counts.max()} at most, "
            f"{changes} changes, {misses} slots missed, {seconds / fixed_s:.2f} times tuned-72's CPU time"
        )
        missed |= misses > 0 or counts.mean() > max_mean or changes > MAX_CHANGES
        missed |= seconds > MAX_TIME_RATIO * fixed_s
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
