"""The steps that every experiment takes: choose its variants, do the missing runs, and write the tables."""

import math
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path

from leoctl.arguments import Arguments
from leoctl.experiments import figures
from leoctl.experiments.aggregates import Result
from leoctl.experiments.batch import Batch
from leoctl.experiments.charts.responses import draw_distribution, draw_measured, draw_measured_series
from leoctl.experiments.charts.sweeps import draw_sweep
from leoctl.experiments.cluster.scheduler import Scheduler
from leoctl.experiments.jobs import Job
from leoctl.experiments.measured import Comparison, measurement_rows
from leoctl.experiments.output import Output
from leoctl.experiments.paper.studies import BASELINES
from leoctl.experiments.pareto import draw_front, marked
from leoctl.experiments.runners import Cluster, Local, Outcome, Runner
from leoctl.experiments.variants import Variant, grid, split_list
from leoctl.progress import Pace, log, tracked
from leoctl.provenance.origin import command_line, keep_calibration
from mgmt_plane.errors import InputError
from mgmt_plane.formats.notation import fold
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.given import GivenSolver, named
from mgmt_plane.placement.solvers import DEFAULT_SOLVER, unread_options
from mgmt_plane.results.comparing.tables import measured_table, predicted_table
from mgmt_plane.results.comparing.verdict import Verdict, judge
from mgmt_plane.results.records import SlotRecord
from mgmt_plane.results.summary import summarise_runs
from mgmt_plane.results.visuals import incident_table


def choose_runner(workers: int | None, scheduler: str | Scheduler | None) -> Runner:
    if scheduler is None:
        return Local(workers)
    if workers is not None:
        raise InputError("--workers counts local processes, so it goes without --scheduler")
    return Cluster(scheduler if isinstance(scheduler, Scheduler) else Scheduler(scheduler), log.warning)


def emulating_runner(
    variants: Sequence[Variant], cluster: Scheduler | None, part_slots: int | None
) -> Runner:
    """Without a cluster, this machine is checked for every variant first."""
    from emulation.preflight import check_scenario
    from leoctl.experiments.emulated_job import emulate_job, machine_needs, slot_line

    labels = {job.name: f"{one.label}, seed {job.seed}" for one in variants for job in one.jobs}
    jobs = [one.jobs[0] for one in variants]
    if cluster is not None:
        from leoctl.experiments.cluster.dispatch import on_cluster

        if part_slots and any(job.scenario.feedback.enabled for job in jobs):
            log.warning("a run with feedback is played whole, whatever --part-slots says")
        return partial(on_cluster, cluster, part_slots, lambda job: labels[job.name])
    unlike = {machine_needs(job): job.scenario for job in jobs}
    machines = {needs: check_scenario(Constellation(scenario)) for needs, scenario in unlike.items()}

    def in_turn(missing: Mapping[Path, Job]) -> Generator[Outcome, None, None]:
        pace = Pace([job.scenario.time.slots for job in missing.values()])

        def log_slot(job: Job, record: SlotRecord) -> None:
            log.info(f"{labels[job.name]}, {slot_line(record)} ({pace.after_slot(record.slot)})")

        def play(job: Job, path: Path) -> None:
            log.info(f"{pace.next_run()}: {labels[job.name]}")
            emulate_job(machines[machine_needs(job)], log_slot, job, path)

        return Local(1, play)(missing)

    return in_turn


def choose_variants(
    arguments: Arguments, axes: Sequence[str], solvers: Sequence[object] | None
) -> list[Variant]:
    """Without `solvers`, all the usual ones that can do the scenario."""
    names: dict[str, str] = {}
    for listed in solvers or (DEFAULT_SOLVER, "ga", *BASELINES):
        for name in split_list(listed) if type(listed) is str else [named(listed, copied=True)]:
            if name in names and GivenSolver in (type(name), type(names[name])):
                raise InputError(f"two solvers are called {name}; give each its own attribute `name`")
            names[name] = name
    variants = grid(arguments.source, arguments.settings, axes, list(names), arguments.seeds, arguments.kind)
    scenario = variants[0].jobs[0].scenario
    for warning in (*unread_options(scenario, names.values()), *_unreached(names.values(), arguments, axes)):
        log.warning(warning)
    return variants if solvers else [variants[0], *filter(_can_run, variants[1:])]


def write_predicted(
    variants: Sequence[Variant], batch: Batch, output: Output, pareto: tuple[str, str] | None = None
) -> list[Result]:
    return write_results([Result.read(variant, batch.folder) for variant in variants], output, pareto)


def write_results(
    results: list[Result], output: Output, pareto: tuple[str, str] | None, measured: Sequence[Comparison] = ()
) -> list[Result]:
    title = results[0].variant.jobs[0].scenario.name
    if pareto:
        results = marked(results, pareto, measured)
        draw_front(output, title, results, pareto, measured)
    by_label = {one.label: one for one in measured}
    rows = [row for result in results for row in result.run_rows()]
    if measured:
        further = (row for result in results for row in by_label[result.label].run_rows())
        rows = [{**row, **more} for row, more in zip(rows, further, strict=True)]
        draw_measured(output, "measured", title, measured)
    output.write_csv("runs.csv", rows)
    if rows := measurement_rows(measured):
        output.write_csv("measured-ping-iperf3.csv", rows)
    if incidents := incident_table.IncidentTable.of((result.label, result.runs) for result in results):
        output.write_csv(incident_table.FILE_NAME, incidents.rows())
    draw_sweep(output, title, results, measured)
    figures.draw_summary(output, "summary", title, results)
    if len(results) <= figures.MAX_CURVES:
        figures.draw_series(output, "series", title, results)
        figures.draw_cdfs(output, "cdf", title, results)
        if measured:
            draw_distribution(output, title, [by_label[result.label] for result in results])
            draw_measured_series(output, title, results)
    if lacking := {name for one in results for name in one.values if math.isnan(one.mean(name))}:
        log.warning(
            f"an earlier version made some of these runs, and did not record {', '.join(sorted(lacking))}; "
            "--force does them again"
        )
    for result in results:
        if result.warned_slots:
            log.warning(
                f"{result.label}: {result.warned_slots} slots have warnings, "
                f'such as "{result.first_warning}"; see {result.folders[0]}'
            )
        if not measured and result.contender.share("failed_share"):
            log.warning(f"{result.label}: {summarise_runs(result.runs).unserved_note}")
    return results


def conclude(results: Sequence[Result], output: Output, measured: Sequence[Comparison] = ()) -> Verdict:
    """Writes the sentence, the differences behind it, and the main table."""
    contenders = [result.contender for result in results]
    verdict = judge(contenders)
    for warning in verdict.warnings:
        log.warning(warning)
    responses = {one.label: one.responses for one in measured if one.responses}
    table = measured_table(responses, verdict) if measured else predicted_table(contenders, verdict)
    output.write("verdict.txt", f"{verdict}\n".encode(errors="replace"))
    output.write_csv("differences.csv", map(asdict, verdict.differences))
    output.write("table.tex", table.latex().encode(errors="replace"))
    return verdict


def _calibration_cautions(arguments: Arguments, variants: Sequence[Variant]) -> Iterator[str]:
    if arguments.calibration:
        for variant in variants:
            yield from arguments.calibration.cautions_for(variant.jobs[0].scenario, arguments.kind)


@contextmanager
def finished(
    arguments: Arguments, variants: Sequence[Variant], runner: Runner, pareto: tuple[str, str] | None = None
) -> Iterator[tuple[Batch, Output]]:
    """Checks all that can be checked, does the missing runs, and keeps the folder locked."""
    scenario = variants[0].jobs[0].scenario
    cautions = list(dict.fromkeys(_calibration_cautions(arguments, variants)))
    for caution in cautions:
        log.warning(caution)
    batch = Batch(arguments.folder(f"{arguments.command}-{scenario.name}"), arguments.command, variants)
    batch.check_free(arguments.force, arguments.resume)
    for warning in dict.fromkeys(warning for variant in variants for warning in variant.check()):
        log.warning(warning)
    notes = {"command_line": command_line(), "pareto": pareto, "warnings": cautions}
    with batch.open(arguments.force, notes) as output:
        keep_calibration(batch.path, arguments.calibration)
        jobs = batch.unfinished()
        if done := len(batch.jobs) - len(jobs):
            log.info(f"{done} of {len(batch.jobs)} runs are already finished; --force would do them again")
        try:
            with closing(batch.run(jobs, runner)) as runs:
                for _ in tracked(runs, "runs", len(batch.jobs), done, arguments.progress):
                    pass
        except KeyboardInterrupt:
            log.info(f"Stopped. To go on, give the same command with --out {batch.path}")
            raise
        yield batch, output


def _unreached(solvers: Iterable[str], arguments: Arguments, axes: Sequence[str]) -> Iterator[str]:
    """Warnings of what a solver that is an object never gets."""
    advice = "give its class, or a function of (scenario, seed) that makes it"
    for name in solvers:
        if isinstance(name, GivenSolver) and not name.gets_seed:
            if len(arguments.seeds) > 1:
                yield (
                    f"solver {name} is an object, so it never gets the seed, and its spread over seeds "
                    f"leaves out its own randomness; if it has any, {advice}"
                )
            if any(fold(axis).startswith(fold("solver_options")) for axis in axes):
                yield f"solver {name} is an object, so it never gets solver_options; {advice}"


def _can_run(variant: Variant) -> bool:
    try:
        variant.check()
    except InputError as error:
        log.warning(f"leaving out {variant.label}: {error}")
        return False
    return True
