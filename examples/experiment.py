"""Holds a solver of your own against ours, with more and more controllers. Needs no root."""

from busiest import Busiest

import leoctl

experiment = leoctl.sweep(
    "teaching", vary={"control.controllers": [2, 3, 4]}, solvers=[Busiest, "anneal"], slots=30
)
table = experiment.columns()
for label, response_ms, objective in zip(
    table["label"], table["response_ms"], table["objective"], strict=True
):
    print(f"{label}: predicted response {response_ms:.1f} ms, objective {objective:.1f}")
print(f"Tables and figures are in {experiment.path}")
