"""One job of a sweep, wherever its launcher runs it."""

import itertools
import json
import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from foliations.cli.arguments import Command
from foliations.cli.compose import settings_of, source_files
from foliations.cli.exits import describe_mistake
from foliations.cli.run import fit_into
from foliations.cli.sweep.jobs import Job, load_job
from foliations.results.folder import METRICS, held, is_finished
from foliations.settings import Settings, to_plain


@dataclass(frozen=True)
class SweepJob:
    """Hydra's task function. It returns the validation score, or infinity if there is none."""

    command: Command
    launch: str
    slots: int | None  # how many jobs may run at once, if the launcher starts them all
    threads: int | None
    advice: str | None  # printed if the job is interrupted
    progress: bool

    def __call__(self, config: DictConfig) -> float:
        hydra: Any = HydraConfig.get()
        # Hydra stores the folder unescaped, so reading it back would expand a `${` in it.
        runtime: Any = OmegaConf.to_container(hydra.runtime, resolve=False)
        folder = Path(runtime["output_dir"])
        overrides: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)
        job = Job(overrides, launch=self.launch)
        with held(folder):
            old = load_job(folder) or Job()
            try:
                settings = settings_of(config, self.command)
                job = replace(job, request=request_of(settings))
                # A requeued job has overwritten once already, and must keep its checkpoints.
                overwrite = settings.overwrite and old.launch != self.launch
                if is_finished(folder) and not overwrite and old.request == job.request:
                    replace(old, error=None, crashed=False).save(folder)
                    print(f"Job {folder.name} had finished already", flush=True)
                    score = json.loads((folder / METRICS).read_bytes()).get("validation_score")
                    return math.inf if score is None else score
                return self._fit(folder, replace(settings, overwrite=overwrite), job)
            except Exception as error:
                message = describe_mistake(error)
                if message is None:
                    traceback.print_exc()
                reason = message or f"{type(error).__name__}: {error}"
                # A failed overwrite leaves the old results in place, and so the old request.
                request = old.request if is_finished(folder) else job.request
                replace(job, request=request, error=reason, crashed=message is None).save(folder)
                print(f"Job {folder.name} failed", flush=True)
                return math.inf

    def _fit(self, folder: Path, settings: Settings, job: Job) -> float:
        training = replace(settings.training, threads=settings.training.threads or self.threads)
        with _turn(folder.parent / ".submitit", self.slots) if self.slots else nullcontext():
            score, _ = fit_into(
                folder,
                replace(settings, training=training),
                self.advice,
                progress=self.progress,
                on_ready=lambda: job.save(folder),
            )
        figure = f"score {score:.3g}" if math.isfinite(score) else "no validation score"
        print(f"Job {folder.name} finished with {figure}", flush=True)
        return float(score)


@contextmanager
def _turn(folder: Path, slots: int) -> Iterator[None]:
    """Wait for one of the machine's slots. The system frees that of a job that is killed."""
    locks = [FileLock(folder / f"slot_{number}.lock") for number in range(slots)]
    for lock in itertools.cycle(locks):
        with suppress(Timeout):
            with suppress(NotImplementedError):  # some cluster file systems have no locks
                lock.acquire(timeout=0.1)
            break
    try:
        yield
    finally:
        lock.release()


def request_of(settings: Settings) -> dict[str, Any]:
    """What decides a job's result, so that a finished job is kept only if that is unchanged."""
    request = to_plain(settings)
    del request["output_dir"], request["overwrite"], request["training"]["threads"]
    stats = {str(file): file.stat() for file in source_files(settings)}
    request["files"] = {name: [stat.st_size, stat.st_mtime_ns] for name, stat in stats.items()}
    return request
