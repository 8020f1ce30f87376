"""How fast `PlacementEnv` steps through slots that it has seen, and how much memory it keeps.

.venv/bin/python -m benchmarks.environment
"""

import os
import time

import psutil

import leoctl
from benchmarks.aims import aim

MIN_STEPS_PER_S, CACHE_MB, STARLINK_SLOTS = 2000, 256, 20


def episode_s(env, actions):
    env.reset(seed=0)
    started = time.perf_counter()
    for action in actions:
        env.step(action)
    return time.perf_counter() - started


def speed(kind):
    env = leoctl.PlacementEnv("paper-72", action=kind)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(env.scenario.time.slots)]
    first, *later = (len(actions) / episode_s(env, actions) for _ in range(6))
    print(f"{kind}: {first:.0f} steps/s on new slots, then {min(later):.0f} to {max(later):.0f}")
    aim(f"{kind}: {MIN_STEPS_PER_S} steps/s in the median", sorted(later)[len(later) // 2] >= MIN_STEPS_PER_S)


def memory():
    """Without a bound, the second half would keep as much as the first."""
    env, sizes_mb = leoctl.PlacementEnv("starlink", 2 * STARLINK_SLOTS, cache_mb=CACHE_MB), []
    env.reset(seed=0)
    for _ in range(2):
        for _ in range(STARLINK_SLOTS):
            env.step(env.action_space.sample())
        sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
    print(f"starlink: {sizes_mb[0]:.0f} MB after {STARLINK_SLOTS} slots, {sizes_mb[1]:.0f} after twice that")
    aim("the cache stays bounded", sizes_mb[1] - sizes_mb[0] < CACHE_MB / 2)


if __name__ == "__main__":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    memory()
    speed("placement")
    speed("assignment")
