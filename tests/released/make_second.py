"""Store what the second release, of format 2, leaves behind. Run it with that release's `src` and
this project's `tests` on PYTHONPATH.

The files are a record of that release: a later one never makes them again.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

from released import make, program

HERE = make.HERE / "second"
RUNS = {
    "simulated": make.SIMULATED,
    "joint": make.RECORDED,
    "encoder": make.RECORDED | {"encoder": "generic"},  # this chose separate foliations
}


def run_and_keep(name, keywords):
    """A whole run's config and model, and the checkpoint that a kill after a step would leave."""
    from foliations.pipeline import run
    from foliations.report.outputs import write_outputs
    from foliations.settings import from_keywords
    from foliations.training.checkpoints import SafeCheckpoints

    save, kept = SafeCheckpoints.save_checkpoint, HERE / f"interrupted_{name}/checkpoints"

    def saving(self, checkpoint, path, **more):
        save(self, checkpoint, path, **more)
        if not kept.exists():
            shutil.copytree(Path(path).parent, kept)

    SafeCheckpoints.save_checkpoint = saving
    result = run(from_keywords(**keywords), folder=Path(name))
    SafeCheckpoints.save_checkpoint = save
    if name != "simulated":
        write_outputs(result, Path(name))
        (HERE / name).mkdir()
        for file in "config.yaml", "metrics.json", "model.pt":
            shutil.copy(Path(name, file), HERE / name)
    return result


def main():
    shutil.copytree(make.HERE / "hits", "hits")
    results = {name: run_and_keep(name, keywords) for name, keywords in RUNS.items()}
    facts = {name: make.curve_of(result) for name, result in results.items()}
    model = results["joint"].model
    facts["loaded"] = program.answers(model)
    facts["encoded"] = model.encode(program.read_records()[3][20:])[::97].tolist()
    (HERE / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        main()
