"""A sweep: Hydra's launchers start the jobs, and their folders are gathered at the end."""

import sys
import uuid
from pathlib import Path

from foliations.cli.arguments import Command
from foliations.cli.compose import compose, hydra_session, settings_of
from foliations.cli.exits import MISTAKE
from foliations.cli.run import resume_advice
from foliations.cli.sweep.combinations import jobs_of
from foliations.cli.sweep.gather import gather
from foliations.cli.sweep.job import SweepJob, request_of
from foliations.cli.sweep.jobs import Job, load_job
from foliations.cli.sweep.launch import launch, launcher_kind, share_cores
from foliations.results.folder import held, is_finished, output_folder
from foliations.settings import Settings
from foliations.support.notes import FoliationsError, Interrupted


def run_sweep(command: Command) -> int:
    """Run every combination. Returns 0 only if every job has finished."""
    with hydra_session(command) as overrides:
        grid = jobs_of(overrides)
        jobs, settings = _plan(grid, command)
        hydra = compose(grid[0]).hydra
        kind = launcher_kind(hydra, settings.output_dir)
        at_once, threads = share_cores(kind, hydra.launcher, len(grid), settings.training.threads)
        folder = output_folder(settings.output_dir, f"{settings.system.name}_sweep")
        advice = resume_advice(folder, settings.overwrite)
        with held(folder):
            _enrol(folder, jobs, settings.overwrite)
            print(f"Running {len(grid)} jobs in {folder}", flush=True)
            slots = at_once if kind == "local" else None
            quiet = kind == "joblib" and at_once > 1  # the workers share one terminal
            task = SweepJob(
                command, uuid.uuid4().hex, slots, threads, None if quiet else advice, not quiet
            )
            try:
                launcher_error = launch(task, overrides, grid, folder, kind, at_once)
            except Interrupted as interruption:
                if kind == "slurm":
                    advice = "The jobs go on under Slurm; scancel stops them. " + advice
                print(f"\nInterrupted. {advice}", file=sys.stderr)
                return 128 + interruption.signal
            print(gather(folder), flush=True)
            return _outcome(folder, len(grid), launcher_error)


def _plan(grid: list[list[str]], command: Command) -> tuple[list[Job], Settings]:
    """The jobs, and the settings of the first that can run. Wrong settings fail their job alone."""
    jobs, valid = [], []
    for overrides in grid:
        config = compose(overrides)
        try:
            settings = settings_of(config, command)
            jobs.append(Job(overrides, request_of(settings)))
            valid.append(settings)
        except FoliationsError as error:
            jobs.append(Job(overrides, error=str(error)))
    if not valid:
        raise FoliationsError(jobs[0].error)
    return jobs, valid[0]


def _enrol(folder: Path, jobs: list[Job], overwrite: bool) -> None:
    """Record every job before any starts, so that one which never runs is still listed."""
    if is_finished(folder):
        raise FoliationsError(f"{folder} holds a single run. Choose another output_dir")
    new = {}
    for number, job in enumerate(jobs):
        place = folder / str(number)
        if not is_finished(place):
            new[place] = job
        elif not overwrite and ((old := load_job(place)) is None or old.request != job.request):
            raise FoliationsError(
                f"{place} holds a finished job with other settings or data. "
                "Choose another output_dir, or add overwrite=true to replace it"
            )
    for place, job in new.items():
        place.mkdir(exist_ok=True)
        with held(place):
            job.save(place)


def _outcome(folder: Path, count: int, launcher_error: str | None) -> int:
    places = [folder / str(number) for number in range(count)]
    jobs = [load_job(place) or Job() for place in places]
    failed = [
        job for job, place in zip(jobs, places, strict=True) if job.error or not is_finished(place)
    ]
    if not failed and launcher_error is None:
        return 0
    cause = f" The launcher stopped: {launcher_error}." if launcher_error else ""
    print(
        f"error: {len(failed)} of {count} jobs did not finish; they are listed above.{cause} "
        "Repeating the sweep with the same output_dir keeps the finished ones.",
        file=sys.stderr,
    )
    all_mistakes = launcher_error is None and all(job.error and not job.crashed for job in failed)
    return MISTAKE if all_mistakes else 1
