"""Takes an experiment from its flags to its printed result."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from leoctl.cli.display import say, show, show_json, show_table, tracked, warn
from mgmt_plane.calibration.applied import Applied
from mgmt_plane.errors import InputError
from mgmt_plane.experiments import figures
from mgmt_plane.experiments.aggregates import Result
from mgmt_plane.experiments.batch import Batch
from mgmt_plane.experiments.output import Output
from mgmt_plane.experiments.paper.claims import claims, totals
from mgmt_plane.experiments.paper.report import write_report
from mgmt_plane.experiments.paper.studies import BASELINES, paper_studies
from mgmt_plane.experiments.runners import Cluster, Local, Runner
from mgmt_plane.experiments.variants import Variant, grid, split_list
from mgmt_plane.placement.solvers import DEFAULT_SOLVER
from mgmt_plane.results.folder import default_folder
from mgmt_plane.scenario.loading import DEFAULT_SCENARIO
from mgmt_plane.scenario.terms import COST_LABELS

SHOWN = (*COST_LABELS, "solve_ms")
PAPER_SLOTS = 1440


@dataclass(frozen=True)
class Setup:
    command: str
    scenario: str | None
    overrides: list[str] | None
    slots: int | None
    seeds: range
    out: Path | None
    force: bool
    resume: bool
    as_json: bool
    calibration: Applied | None = None
    kind: str = "plan"  # What the runner does with a job

    @property
    def source(self) -> str:
        return self.scenario or DEFAULT_SCENARIO

    @property
    def settings(self) -> list[str]:
        measured = self.calibration.overrides() if self.calibration else []
        return [*measured, *(self.overrides or []), *([f"time.slots={self.slots}"] if self.slots else [])]


def choose_runner(workers: int | None, scheduler: str | None) -> Runner:
    if scheduler is None:
        return Local(workers)
    if workers is not None:
        raise InputError("--workers counts local processes, so it goes without --scheduler")
    return Cluster(scheduler, say)


def choose_variants(setup: Setup, axes: Sequence[str], solvers: Sequence[str] | None) -> list[Variant]:
    """Without `solvers`, all the usual ones that can do the scenario."""
    names = [name for listed in solvers or (DEFAULT_SOLVER, "ga", *BASELINES) for name in split_list(listed)]
    variants = grid(setup.source, setup.settings, axes, list(dict.fromkeys(names)), setup.seeds, setup.kind)
    if setup.calibration:
        for caution in setup.calibration.cautions(variants[0].jobs[0].scenario.control):
            warn(caution)
    return variants if solvers else [variants[0], *filter(_can_run, variants[1:])]


def write_predicted(variants: Sequence[Variant], batch: Batch, output: Output) -> list[Result]:
    results = [Result.read(variant, batch.folder) for variant in variants]
    title = variants[0].jobs[0].scenario.name
    output.write_csv("runs.csv", (row for result in results for row in result.run_rows()))
    figures.draw_summary(output, "summary", title, results)
    if len(results) <= figures.MOST_CURVES:
        figures.draw_series(output, "series", title, results)
        figures.draw_cdfs(output, "cdf", title, results)
    for result in results:
        if result.warned_slots:
            warn(f"{result.label}: {result.warned_slots} slots have warnings; see {result.folders[0]}")
    return results


def run_grid(setup: Setup, axes: Sequence[str], solvers: Sequence[str] | None, runner: Runner) -> None:
    variants = choose_variants(setup, axes, solvers)
    with finished(setup, variants, runner) as (batch, output):
        results = write_predicted(variants, batch, output)
    if setup.as_json:
        show_json({"out": str(batch.path), "variants": [result.summary_row() for result in results]})
        return
    spread = f" ± standard deviation over {len(setup.seeds)} seeds" if len(setup.seeds) > 1 else ""
    show(f"{variants[0].jobs[0].scenario.name}: predicted mean per slot{spread}; solve_ms is measured")
    show_table(
        ["", *SHOWN], ([result.label, *(_spread(result, name) for name in SHOWN)] for result in results)
    )
    show(f"Tables, figures and runs are in {batch.path}")


def run_paper(setup: Setup, quick: bool, runner: Runner) -> None:
    studies = paper_studies(setup.source, setup.settings, setup.seeds, quick)
    with finished(setup, [one for study in studies for one in study.variants], runner) as (batch, output):
        results = {
            study.name: [Result.read(one, batch.folder) for one in study.variants] for study in studies
        }
        for _ in tracked(write_report(output, studies, results), "drawing", len(studies)):
            pass
    if (slots := len(results["strategies"][0].hours)) != PAPER_SLOTS:
        warn(f"the paper speaks of {PAPER_SLOTS} slots, and these verdicts and totals are for {slots}")
    verdicts = claims(results)
    if setup.as_json:
        show_json({"out": str(batch.path), "slots": slots, "claims": verdicts, "totals": totals(results)})
        return
    show("The paper's claims, against our predicted means per slot")
    for claim in verdicts:
        show(f"{claim.verdict:>13}  {claim.claim}: {claim.ours}")
    show(f"Tables, figures and runs are in {batch.path}")


@contextmanager
def finished(setup: Setup, variants: Sequence[Variant], runner: Runner) -> Iterator[tuple[Batch, Output]]:
    """Checks all that can be checked, does the missing runs, and keeps the folder locked."""
    if setup.resume and setup.out is None:
        raise InputError("--resume needs --out, the folder of the experiment to continue")
    name = f"{setup.command}-{variants[0].jobs[0].scenario.name}"
    batch = Batch(setup.out or default_folder(name), setup.command, variants)
    batch.check_free(setup.force, setup.resume)
    for warning in dict.fromkeys(warning for variant in variants for warning in variant.check()):
        warn(warning)
    with batch.open(setup.force) as output:
        jobs = batch.unfinished()
        if done := len(batch.jobs) - len(jobs):
            say(f"{done} of {len(batch.jobs)} runs are already finished; --force would do them again")
        try:
            with closing(batch.run(jobs, runner)) as runs:
                for _ in tracked(runs, "runs", len(batch.jobs), done):
                    pass
        except KeyboardInterrupt:
            say(f"Stopped. To go on, give the same command with --out {batch.path}")
            raise
        yield batch, output


def _can_run(variant: Variant) -> bool:
    try:
        variant.check()
    except InputError as error:
        warn(f"leaving out {variant.label}: {error}")
        return False
    return True


def _spread(result: Result, name: str) -> str:
    mean, deviation = result.mean(name), result.deviation(name)
    digits = 0 if mean >= 1000 else 1
    return f"{mean:,.{digits}f}" + ("" if deviation is None else f" ± {deviation:,.{digits}f}")
