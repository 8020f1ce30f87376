"""The terms of the objective, each declared once.

Weights, operators' actions, records, tables, charts and the dashboard all follow from `Costs`. A new term
also needs its formula in `placement.costs.evaluate`, and a place in `placement.tables` to be optimised.
"""

from dataclasses import dataclass, field, fields


@dataclass(frozen=True)
class Term:
    cost: str  # Its field in a record
    weight: str  # Its key in [weights]
    default_weight: float
    label: str


def _term(weight: str, default_weight: float, label: str) -> dict[str, object]:
    return {"weight": weight, "default_weight": default_weight, "label": label}


@dataclass(frozen=True)
class Costs:
    """A term that is None was not yet recorded by the version that made the run."""

    load_balance: float = field(metadata=_term("load_balance", 0.001, "Load balance"))
    response_ms: float = field(metadata=_term("response", 1.0, "Response, ms"))
    migration_ms: float = field(metadata=_term("migration", 0.002, "Migration, ms"))
    reassignment_ms: float = field(metadata=_term("reassignment", 0.002, "Reassignment, ms"))
    sync_ms: float = field(metadata=_term("sync", 0.002, "Sync, ms"))
    objective: float
    flow_setup_ms: float | None = field(default=None, metadata=_term("flow_setup", 0.0, "Flow set-up, ms"))


TERMS = tuple(Term(cost.name, **cost.metadata) for cost in fields(Costs) if cost.metadata)
COST_LABELS = {"objective": "Objective"} | {term.cost: term.label for term in TERMS}
