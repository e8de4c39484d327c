"""A sweep: Hydra's launchers start the jobs, and their folders are gathered at the end."""

import itertools
import shutil
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from foliations.cli.arguments import Command
from foliations.cli.compose import CONFIG_NAME, compose, config_error, hydra_session
from foliations.cli.exits import MISTAKE, on_signals
from foliations.cli.folder import held, is_finished, output_folder
from foliations.cli.gather import gather
from foliations.cli.jobs import Job, load_job
from foliations.cli.overrides import quoted
from foliations.cli.run import resume_advice
from foliations.cli.sweep_job import SweepJob, checked_settings, request_of
from foliations.notes import FoliationsError, Interrupted
from foliations.settings import Settings


def run_sweep(command: Command) -> int:
    """Run every combination. Returns 0 only if every job has finished."""
    with hydra_session(command) as overrides:
        grid = _grid(overrides)
        configs = [compose(job) for job in grid]
        plans = [_plan(config, command) for config in configs]
        valid = [plan for plan in plans if isinstance(plan, Settings)]
        if not valid:
            raise FoliationsError(plans[0])
        settings, launcher = valid[0], configs[0].hydra.launcher
        kind = launcher["_target_"].rpartition(".")[2].removesuffix("Launcher").lower()
        if kind == "slurm" and shutil.which("sbatch") is None:
            raise FoliationsError(
                "there is no sbatch command here. Start the sweep on the cluster's login node, "
                "or use hydra/launcher=joblib"
            )
        folder = output_folder(settings.output_dir, f"{settings.system.name}_sweep")
        with held(folder):
            _enrol(folder, grid, plans, settings.overwrite)
            at_once, threads = _share_cores(kind, launcher, len(grid), settings.training.threads)
            advice = resume_advice(folder, settings.overwrite)
            job = SweepJob(command, uuid.uuid4().hex, threads, advice)
            overrides += [f"hydra.sweep.dir={quoted(str(folder.absolute()))}"]
            overrides += [f"hydra.launcher.n_jobs={at_once}"] if kind == "joblib" else []
            print(f"Running {len(grid)} jobs in {folder}", flush=True)
            try:
                launcher_error = _launch(job, overrides, kind)
            except Interrupted as interruption:
                if kind == "slurm":
                    advice = "The jobs go on under Slurm; scancel stops them. " + advice
                print(f"\nInterrupted. {advice}", file=sys.stderr)
                return 128 + interruption.signal
            print(gather(folder), flush=True)
            return _outcome(folder, len(grid), launcher_error)


def _grid(overrides: list[str]) -> list[list[str]]:
    """The overrides of each job, in the order in which Hydra's sweeper numbers them."""
    axes = []
    parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
    for text, override in zip(overrides, parser.parse_overrides(overrides), strict=True):
        if not override.is_sweep_override():
            axes.append([text])
        elif override.is_discrete_sweep() and not override.is_hydra_override():
            key = override.get_key_element()
            axes.append([f"{key}={value}" for value in override.sweep_string_iterator()])
        else:
            raise FoliationsError(
                f"cannot sweep over {text.lstrip('+')}. Give a setting's values, as in seed=1,2,3"
            )
        if not axes[-1]:
            raise FoliationsError(f"{text.lstrip('+')} has no values. Give at least one")
    return [list(job) for job in itertools.product(*axes)]


def _plan(config: DictConfig, command: Command) -> Settings | str:
    """A job's settings, or why it cannot run: that fails the job alone."""
    try:
        return checked_settings(config, command)
    except FoliationsError as error:
        return str(error)


def _enrol(
    folder: Path, grid: list[list[str]], plans: list[Settings | str], overwrite: bool
) -> None:
    """Record every job before any starts, so that one which never runs is still listed."""
    if is_finished(folder):
        raise FoliationsError(f"{folder} holds a single run. Choose another output_dir")
    new = {}
    for number, (overrides, plan) in enumerate(zip(grid, plans, strict=True)):
        place = folder / str(number)
        request = request_of(plan) if isinstance(plan, Settings) else None
        old = load_job(place)
        if not is_finished(place):
            new[place] = Job(overrides, request)
        elif not overwrite and (old is None or old.request != request):
            raise FoliationsError(
                f"{place} holds a finished job with other settings or data. "
                "Choose another output_dir, or add overwrite=true to replace it"
            )
    for place, job in new.items():
        place.mkdir(exist_ok=True)
        with held(place):
            job.save(place)


def _share_cores(
    kind: str, launcher: DictConfig, jobs: int, threads: int | None
) -> tuple[int, int | None]:
    """How many jobs run at once on a machine, and the threads that each of them gets."""
    from foliations.workers import available_cores

    if kind == "slurm":
        return 1, launcher.cpus_per_task
    cores = available_cores()
    at_once = jobs if kind == "local" else 1
    if kind == "joblib":
        asked = launcher.n_jobs  # -1 is every core, and -2 all but one
        limit = asked if asked > 0 else (cores + 1 + asked) // (threads or 1)
        at_once = max(min(jobs, limit), 1)
    return at_once, max(cores // at_once, 1)


def _launch(job: SweepJob, overrides: list[str], kind: str) -> str | None:
    """Run the jobs. Returns what went wrong with the launcher, as when a job is killed."""

    def interrupt(number: int) -> None:
        raise Interrupted(number)

    hydra = GlobalHydra.instance().hydra
    assert hydra is not None
    before = set(psutil.Process().children(recursive=True))

    def started() -> set[psutil.Process]:
        return set(psutil.Process().children(recursive=True)) - before

    try:
        with on_signals(interrupt):
            try:
                hydra.multirun(CONFIG_NAME, job, overrides, with_log_configuration=False)
            except (HydraException, OmegaConfBaseException) as error:
                raise config_error(error) from error
            except Exception as error:
                if kind == "local":
                    psutil.wait_procs(started())
                return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    except Interrupted:
        # joblib stops its own workers, but submitit leaves its local jobs running.
        for process in started() if kind == "local" else ():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        raise
    return None


def _outcome(folder: Path, count: int, launcher_error: str | None) -> int:
    places = [folder / str(number) for number in range(count)]
    jobs = [load_job(place) or Job() for place in places]
    failed = [
        job for job, place in zip(jobs, places, strict=True) if job.error or not is_finished(place)
    ]
    if not failed and launcher_error is None:
        return 0
    cause = f" The launcher reported {launcher_error}." if launcher_error else ""
    print(
        f"error: {len(failed)} of {count} jobs did not finish; they are listed above.{cause} "
        "Repeating the sweep with the same output_dir keeps the finished ones.",
        file=sys.stderr,
    )
    all_mistakes = launcher_error is None and all(job.error and not job.crashed for job in failed)
    return MISTAKE if all_mistakes else 1
