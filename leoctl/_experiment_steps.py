"""The steps that every experiment takes: choose its variants, do the missing runs, and write the tables."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from leoctl._arguments import Source
from leoctl._progress import log, tracked
from mgmt_plane.calibration.applied import Applied
from mgmt_plane.errors import InputError
from mgmt_plane.experiments import figures
from mgmt_plane.experiments.aggregates import Result
from mgmt_plane.experiments.batch import Batch
from mgmt_plane.experiments.emulated import Comparison
from mgmt_plane.experiments.jobs import Job
from mgmt_plane.experiments.output import Output
from mgmt_plane.experiments.paper.studies import BASELINES
from mgmt_plane.experiments.pareto import draw_front, marked
from mgmt_plane.experiments.runners import Cluster, Local, Runner
from mgmt_plane.experiments.scheduler import Scheduler
from mgmt_plane.experiments.variants import Variant, grid, split_list
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.given import GivenSolver, named
from mgmt_plane.placement.solvers import DEFAULT_SOLVER
from mgmt_plane.results.folder import default_folder
from mgmt_plane.results.records import SlotRecord
from mgmt_plane.scenario import Scenario
from mgmt_plane.scenario.loading import DEFAULT_SCENARIO


@dataclass(frozen=True)
class Setup:
    command: str
    scenario: Source
    overrides: list[str] | None
    slots: int | None
    seeds: range
    out: Path | None
    force: bool
    resume: bool
    as_json: bool
    calibration: Applied | None = None
    kind: str = "plan"  # What the runner does with a job
    progress: bool = True

    @property
    def source(self) -> str | Path | Scenario:
        return self.scenario or DEFAULT_SCENARIO

    @property
    def settings(self) -> list[str]:
        measured = self.calibration.overrides() if self.calibration else []
        return [*measured, *(self.overrides or []), *([f"time.slots={self.slots}"] if self.slots else [])]


def choose_runner(workers: int | None, scheduler: str | Scheduler | None) -> Runner:
    if scheduler is None:
        return Local(workers)
    if workers is not None:
        raise InputError("--workers counts local processes, so it goes without --scheduler")
    return Cluster(scheduler, log.warning)


def emulating_runner(
    variants: Sequence[Variant], cluster: Scheduler | None, part_slots: int | None
) -> Runner:
    """Without a cluster, this machine is checked for every variant first."""
    from emulation.comparison import _needs, _slot_line, emulate_job
    from emulation.host import check_scenario

    labels = {job.name: f"{one.label}, seed {job.seed}" for one in variants for job in one.jobs}
    jobs = [one.jobs[0] for one in variants]
    if cluster is not None:
        from emulation._cluster.dispatch import on_cluster

        if part_slots and any(job.scenario.feedback.enabled for job in jobs):
            log.warning("a run with feedback is played whole, whatever --part-slots says")
        return partial(on_cluster, cluster, part_slots, lambda job: labels[job.name])
    unlike = {_needs(job): job.scenario for job in jobs}
    hosts = {needs: check_scenario(Constellation(scenario)) for needs, scenario in unlike.items()}

    def log_slot(job: Job, record: SlotRecord) -> None:
        log.info(f"{labels[job.name]}, {_slot_line(record)}")

    return Local(1, lambda job, path: emulate_job(hosts[_needs(job)], log_slot, job, path))


def choose_variants(setup: Setup, axes: Sequence[str], solvers: Sequence[object] | None) -> list[Variant]:
    """Without `solvers`, all the usual ones that can do the scenario."""
    names: dict[str, str] = {}
    for listed in solvers or (DEFAULT_SOLVER, "ga", *BASELINES):
        for name in split_list(listed) if type(listed) is str else [named(listed, copied=True)]:
            if name in names and GivenSolver in (type(name), type(names[name])):
                raise InputError(f"two solvers are called {name}; give each its own attribute `name`")
            names[name] = name
    variants = grid(setup.source, setup.settings, axes, list(names), setup.seeds, setup.kind)
    if setup.calibration:
        for caution in setup.calibration.cautions(variants[0].jobs[0].scenario.control):
            log.warning(caution)
    return variants if solvers else [variants[0], *filter(_can_run, variants[1:])]


def write_predicted(
    variants: Sequence[Variant], batch: Batch, output: Output, pareto: tuple[str, str] | None = None
) -> list[Result]:
    return write_results([Result.read(variant, batch.folder) for variant in variants], output, pareto)


def write_results(
    results: list[Result], output: Output, pareto: tuple[str, str] | None, measured: Sequence[Comparison] = ()
) -> list[Result]:
    """`measured` is for a front over measured times."""
    title = results[0].variant.jobs[0].scenario.name
    if pareto:
        results = marked(results, pareto, measured)
        draw_front(output, title, results, pareto, measured)
    output.write_csv("runs.csv", (row for result in results for row in result.run_rows()))
    figures.draw_summary(output, "summary", title, results)
    if len(results) <= figures.MOST_CURVES:
        figures.draw_series(output, "series", title, results)
        figures.draw_cdfs(output, "cdf", title, results)
    for result in results:
        if result.warned_slots:
            log.warning(f"{result.label}: {result.warned_slots} slots have warnings; see {result.folders[0]}")
    return results


@contextmanager
def finished(setup: Setup, variants: Sequence[Variant], runner: Runner) -> Iterator[tuple[Batch, Output]]:
    """Checks all that can be checked, does the missing runs, and keeps the folder locked."""
    if setup.resume and setup.out is None:
        raise InputError("--resume needs --out, the folder of the experiment to continue")
    name = f"{setup.command}-{variants[0].jobs[0].scenario.name}"
    batch = Batch(setup.out or default_folder(name), setup.command, variants)
    batch.check_free(setup.force, setup.resume)
    for warning in dict.fromkeys(warning for variant in variants for warning in variant.check()):
        log.warning(warning)
    with batch.open(setup.force) as output:
        jobs = batch.unfinished()
        if done := len(batch.jobs) - len(jobs):
            log.info(f"{done} of {len(batch.jobs)} runs are already finished; --force would do them again")
        try:
            with closing(batch.run(jobs, runner)) as runs:
                for _ in tracked(runs, "runs", len(batch.jobs), done, setup.progress):
                    pass
        except KeyboardInterrupt:
            log.info(f"Stopped. To go on, give the same command with --out {batch.path}")
            raise
        yield batch, output


def _can_run(variant: Variant) -> bool:
    try:
        variant.check()
    except InputError as error:
        log.warning(f"leaving out {variant.label}: {error}")
        return False
    return True
