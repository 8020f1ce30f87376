"""Trains an agent on the first 18 hours of `paper-72`, and compares it with other solvers on the last six.

.venv/bin/pip install stable-baselines3
.venv/bin/python examples/train_agent.py
sudo .venv/bin/python examples/train_agent.py --emulate    # Also measures them on real controllers.
"""

import sys

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import leoctl

STEPS, EPISODE_SLOTS, TRAINING_SLOTS = 200_000, 30, 1080
UNSEEN = {"time.start": "2022-01-01T18:00:00Z", "time.slots": 360}


def environment() -> leoctl.PlacementEnv:
    starts = range(TRAINING_SLOTS - EPISODE_SLOTS)
    return leoctl.PlacementEnv("paper-72", EPISODE_SLOTS, starts=starts, observe=["requests", "controllers"])


torch.set_num_threads(1)
environments = VecNormalize(DummyVecEnv([environment] * 2), norm_obs=False, gamma=0.5)
model = PPO(
    "MultiInputPolicy",
    environments,
    n_steps=1024,
    batch_size=256,
    n_epochs=5,
    gamma=0.5,
    learning_rate=1e-3,
    seed=0,
)
model.learn(STEPS)

env, rng = environment(), np.random.default_rng(0)
agent = env.solver(model, "PPO")
drawn = env.solver(lambda _: rng.choice(72, 8, replace=False), "random")
# The fair rival: it pays for no migration.
sites = rng.choice(72, 8, replace=False)
drawn_once = env.solver(lambda _: sites, "random, then fixed")
solvers = [agent, drawn, drawn_once, "mdpc", "ga", "anneal"]
found = leoctl.compare("paper-72", overrides=UNSEEN, solvers=solvers, seeds=1).columns()
for label, objective, response_ms in zip(
    found["label"], found["objective"], found["response_ms"], strict=True
):
    print(f"{label}: predicted objective {objective:.1f}, response {response_ms:.1f} ms")

if "--emulate" in sys.argv:
    wire = leoctl.compare("paper-72", overrides=UNSEEN, slots=4, solvers=[agent, "anneal"], emulate=True)
    table = wire.columns()
    for row in zip(
        *(table[key] for key in ("label", "expected_response_ms", "measured_response_ms", "sent", "lost")),
        strict=True,
    ):
        print("{}: expected {:.1f} ms, measured {:.1f} ms; of {} requests, {} lost".format(*row))
