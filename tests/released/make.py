"""Store what release 0.1.0 leaves behind. Run it with that release's `src` on PYTHONPATH.

The files are a record of that release: a later one never makes them again.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
SIMULATED = {"system": "shaw_pierre", "orders": "cubic", "system.train": 4, "samples": 200}
SIMULATED |= {"segments": 60, "backbone.equations": False}
RECORDED = {"path": "hits", "test": [4], "channel": "x1"}
KEPT = "backbone.csv", "metrics.json", "config.yaml", "model.pt"  # the pictures are large


def run_and_keep_a_checkpoint(name, keywords):
    """A whole run, and the checkpoint that a kill after its second step would have left."""
    from foliations.pipeline import run
    from foliations.settings import from_keywords
    from foliations.training.checkpoints import SafeCheckpoints

    save = SafeCheckpoints.save_checkpoint

    def saving(self, checkpoint, path, **more):
        save(self, checkpoint, path, **more)
        if len(checkpoint["history"]) == 2 and Path(path).stem == "mode_1":
            shutil.copytree(Path(path).parent, HERE / f"interrupted_{name}/checkpoints")

    SafeCheckpoints.save_checkpoint = saving
    result = run(from_keywords(**keywords), folder=Path(name))
    SafeCheckpoints.save_checkpoint = save
    return result


def curve_of(result):
    curve = result.curves[0].fitted
    return np.interp([0.1, 0.2, 0.3], curve.amplitude, curve.frequency_rad_s).tolist()


def main():
    import program

    import foliations
    from foliations.report.outputs import write_outputs

    shutil.copytree(HERE / "hits", "hits")  # the first half of each of `foliations example`
    simulated = run_and_keep_a_checkpoint("simulated", SIMULATED)
    recorded, folder = run_and_keep_a_checkpoint("recorded", RECORDED), Path("recorded")
    write_outputs(recorded, folder)
    shutil.copytree(folder / "checkpoints", HERE / "finished/checkpoints")
    for name in KEPT:
        shutil.copy(folder / name, HERE / "finished")
    facts = {
        "simulated": curve_of(simulated),
        "recorded": curve_of(recorded),
        "files": sorted(path.name for path in folder.iterdir()),
        "loaded": program.answers(foliations.load(folder)),
        "fitted": program.answers(program.fitted()),
    }
    (HERE / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        main()
