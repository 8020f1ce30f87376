"""Keeps a solver that crashes, answers nonsense or never returns from taking the run with it."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from mgmt_plane.errors import DecisionInputError, InputError, RunError
from mgmt_plane.placement.feasible import solve_feasibly
from mgmt_plane.placement.problem import Decision, Problem, Resumable
from mgmt_plane.placement.solvers import is_built_in, make_solver
from mgmt_plane.placement.users_code import Isolated, place_of
from mgmt_plane.scenario import Scenario

UNDISTURBED_S = 2.0  # How long a solver is waited for before other work goes on beside it.


class GuardedSolver:
    def __init__(self, name: str, scenario: Scenario, seed: int) -> None:
        self.name = name
        self.inner = make_solver(name, scenario, seed)
        self._busy = threading.Lock()

    def decide(
        self, problem: Problem, limit_s: float | None = None, meanwhile: Callable[[], None] | None = None
    ) -> Decision:
        """`meanwhile` is called over and over while a slow solver runs, so it must take a moment."""
        if not self._busy.acquire(blocking=False):
            raise RunError(f"solver {self.name} is still busy with an earlier slot")
        answer: Future[Decision] = Future()
        if limit_s is None:
            self._solve(problem, answer)
        else:
            # A thread cannot be stopped, so one that overruns is left to finish on its own.
            threading.Thread(target=self._solve, args=(problem, answer), daemon=True).start()
        started = time.monotonic()
        if (
            limit_s is not None
            and not wait([answer], min(limit_s, UNDISTURBED_S) if meanwhile else limit_s).done
        ):
            while (
                meanwhile
                and limit_s > UNDISTURBED_S
                and not answer.done()
                and time.monotonic() < started + limit_s
            ):
                meanwhile()
            if not answer.done():
                raise RunError(f"solver {self.name} took more than {limit_s:g} s")
        return answer.result()

    def save_state(self) -> dict[str, Any] | None:
        """None if the solver's memory cannot be saved."""
        if isinstance(self.inner, Resumable) and not self._busy.locked():
            return {"state": self.inner.save_state()}
        return None

    def load_state(self, saved: dict[str, Any] | None) -> None:
        if saved is not None and isinstance(self.inner, Resumable):
            self.inner.load_state(saved["state"])

    def _solve(self, problem: Problem, answer: Future[Decision]) -> None:
        outcome: Decision | Exception
        try:
            outcome = solve_feasibly(self.inner if is_built_in(self.name) else Isolated(self.inner), problem)
        except Exception as error:
            outcome = self._failure(error)
        finally:
            self._busy.release()
        if isinstance(outcome, Exception):
            answer.set_exception(outcome)
        else:
            answer.set_result(outcome)

    def _failure(self, error: Exception) -> Exception:
        if isinstance(error, InputError) and not isinstance(error, RunError):
            return error  # It refuses the scenario.
        cause = error if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
        kind = DecisionInputError if isinstance(error, DecisionInputError) else RunError
        failure = kind(f"solver {self.name} failed: {cause}{place_of(error)}")
        failure.__cause__ = error
        return failure
