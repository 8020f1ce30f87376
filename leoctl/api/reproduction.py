"""Runs all the paper's experiments, and holds its claims against the results."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from leoctl.api.experiments import checked_runner, checked_seeds
from leoctl.arguments import Arguments, Source
from leoctl.experiments.aggregates import Result
from leoctl.experiments.cluster.scheduler import Scheduler
from leoctl.experiments.paper.claims import Claim, Total, claims, totals
from leoctl.experiments.paper.report import write_report
from leoctl.experiments.paper.studies import paper_studies
from leoctl.experiments.runners import Runner
from leoctl.experiments.steps import finished
from leoctl.progress import log, tracked
from leoctl.values import Location, Overrides
from leoctl.wording import names_arguments

PAPER_SLOTS = 1440


@dataclass(frozen=True)
class Reproduction:
    """Its tables, figures and runs are in `path`. All of it is predicted."""

    path: Path
    slots: int
    claims: list[Claim] = field(repr=False)
    totals: list[Total] = field(repr=False)


@names_arguments
def reproduce(
    scenario: Source = None,
    *,
    overrides: Overrides = None,
    slots: int | None = None,
    quick: bool = False,
    seeds: int = 1,
    seed: int = 0,
    out: Location | None = None,
    force: bool = False,
    resume: bool = False,
    workers: int | None = 1,
    scheduler: str | Scheduler | None = None,
    progress: bool = False,
) -> Reproduction:
    """With `quick`, only the first three hours of the day."""
    arguments = Arguments.parse("reproduce", scenario, overrides, slots, out, force, resume, None)
    arguments = replace(arguments, seeds=checked_seeds(seed, seeds), progress=progress)
    return reproduced(arguments, quick, checked_runner(workers, scheduler))


def reproduced(arguments: Arguments, quick: bool, runner: Runner) -> Reproduction:
    studies = paper_studies(arguments.source, arguments.settings, arguments.seeds, quick)
    with finished(arguments, [one for study in studies for one in study.variants], runner) as (batch, output):
        results = {
            study.name: [Result.read(one, batch.folder) for one in study.variants] for study in studies
        }
        for _ in tracked(
            write_report(output, studies, results), "drawing", len(studies), 0, arguments.progress
        ):
            pass
    if (slots := len(results["strategies"][0].hours)) != PAPER_SLOTS:
        log.warning(f"the paper speaks of {PAPER_SLOTS} slots, and these verdicts and totals are for {slots}")
    return Reproduction(batch.path, slots, claims(results), totals(results))
