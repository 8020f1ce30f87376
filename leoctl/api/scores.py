"""Scores a decision for a script or a solver."""

from mgmt_plane.errors import DecisionInputError, RunError
from mgmt_plane.placement import costs
from mgmt_plane.placement.problem import Decision, Problem


def evaluate(problem: Problem, decision: Decision) -> costs.Costs:
    """Refuses a malformed decision. Any number of controllers will do, since a search may add them singly."""
    try:
        problem.check_form(decision)
    except RunError as error:
        raise DecisionInputError(str(error)) from None
    controllers, assignment = (tuple(map(int, ids)) for ids in (decision.controllers, decision.assignment))
    return costs.evaluate(problem, Decision(controllers, assignment, tuple(decision.shares)))
