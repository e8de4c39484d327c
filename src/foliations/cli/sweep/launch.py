"""Handing a sweep's jobs to one of Hydra's launchers."""

import io
import shutil
import sys
from contextlib import redirect_stderr, suppress
from dataclasses import replace
from pathlib import Path

import psutil
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from foliations.cli.compose import CONFIG_NAME, config_error
from foliations.cli.exits import on_signals
from foliations.cli.overrides import quoted
from foliations.cli.sweep.job import SweepJob
from foliations.cli.sweep.jobs import Job, load_job
from foliations.results.folder import is_finished
from foliations.support.notes import FoliationsError, Interrupted


def launcher_kind(hydra: DictConfig, output_dir: str | None) -> str:
    """basic, joblib, local or slurm, after checking that it can run this sweep."""
    if hydra.sweeper.get("params") or not hydra.sweeper["_target_"].endswith(".BasicSweeper"):
        raise FoliationsError(
            "hydra.sweeper cannot be changed. Give the values to try on the command line, "
            "as in orders=cubic,quintic"
        )
    kind = hydra.launcher["_target_"].rpartition(".")[2].removesuffix("Launcher").lower()
    if kind == "slurm" and shutil.which("sbatch") is None:
        raise FoliationsError(
            "there is no sbatch command here. Start the sweep on the cluster's login node, "
            "or use hydra/launcher=joblib"
        )
    place = str(Path(output_dir or "outputs").absolute())
    if kind in ("local", "slurm") and ("%" in place or "${" in place):
        raise FoliationsError(
            f"submitit takes the % or ${{ in {place} for a placeholder. Choose another output_dir"
        )
    return kind


def share_cores(
    kind: str, launcher: DictConfig, jobs: int, threads: int | None
) -> tuple[int, int | None]:
    """How many jobs run at once on a machine, and the threads that each of them gets."""
    from foliations.support.forks import available_cores

    if kind == "slurm":
        return 1, launcher.cpus_per_task
    cores = available_cores()
    at_once = max(min(jobs, cores // (threads or 1)), 1) if kind == "local" else 1
    if kind == "joblib":
        asked = launcher.n_jobs or 1  # -1 is every core, and -2 all but one
        limit = asked if asked > 0 else (cores + 1 + asked) // (threads or 1)
        at_once = max(min(jobs, limit), 1)
    return at_once, max(cores // at_once, 1)


def launch(
    task: SweepJob,
    overrides: list[str],
    grid: list[list[str]],
    folder: Path,
    kind: str,
    at_once: int,
) -> str | None:
    """Run the jobs. Returns what went wrong with the launcher, if anything did."""
    # Jobs stay in the working folder, against which the user's relative paths are read.
    where = [f"hydra.sweep.dir={quoted(str(folder.absolute()))}", "hydra.job.chdir=false"]
    workers = [f"hydra.launcher.n_jobs={at_once}"] if kind == "joblib" else []
    numbered = "hydra.sweep.subdir=${hydra.job.num}"
    error = _multirun(task, [*overrides, *where, numbered, *workers], kind)
    if error is None or kind != "joblib":
        return error
    # When a worker is killed, joblib stops them all and cannot say which it was. So what is left
    # runs one job at a time, still in a worker.
    for number, own in enumerate(grid):
        place = folder / str(number)
        job = load_job(place) or Job()
        if job.launch == task.launch and (job.error or is_finished(place)):
            continue
        alone = [*own, *where, f"hydra.sweep.subdir={number}", "hydra.launcher.n_jobs=2"]
        if error := _multirun(task, alone, kind):
            replace(load_job(place) or job, error=error, crashed=True).save(place)
    return None


def _multirun(task: SweepJob, overrides: list[str], kind: str) -> str | None:
    def interrupt(number: int) -> None:
        raise Interrupted(number)

    hydra = GlobalHydra.instance().hydra
    assert hydra is not None
    before = set(psutil.Process().children(recursive=True))

    def local_jobs() -> set[psutil.Process]:
        """joblib looks after its workers, but submitit leaves its processes running."""
        return set(psutil.Process().children(recursive=True)) - before if kind == "local" else set()

    # submitit echoes sbatch's complaints, which the error message gives again.
    echoed = io.StringIO()
    try:
        with on_signals(interrupt), redirect_stderr(echoed if kind == "slurm" else sys.stderr):
            try:
                hydra.multirun(CONFIG_NAME, task, overrides, with_log_configuration=False)
            except (HydraException, OmegaConfBaseException) as error:
                raise config_error(error) from error
            except Exception as error:
                psutil.wait_procs(local_jobs())
                return _explain(error, kind)
    except Interrupted:
        for process in local_jobs():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        raise
    sys.stderr.write(echoed.getvalue())
    return None


def _explain(error: Exception, kind: str) -> str:
    name = type(error).__name__
    if name in ("TerminatedWorkerError", "UncompletedJobError"):
        others = ". Other jobs may still be running: see squeue" if kind == "slurm" else ""
        return f"a process was killed, perhaps for want of memory{others}"
    if name == "FailedJobError" and "sbatch:" in str(error):
        reason = "; ".join(line for line in str(error).splitlines() if line.startswith("sbatch:"))
        raise FoliationsError(
            f"Slurm refused the jobs ({reason}). Check hydra.launcher.partition, and its limits "
            "against hydra.launcher.timeout_min, cpus_per_task and mem_gb"
        ) from error
    return f"{name}: " + str(error).strip().partition("\n")[0].rstrip(".")
