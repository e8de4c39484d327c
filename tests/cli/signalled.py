"""The command line, which sends itself SIGNAL in the middle of its solver step number STEP."""

import itertools
import os

from foliations.cli.main import main
from foliations.training.module import FoliationModule

if __name__ == "__main__":
    steps, take_step = itertools.count(1), FoliationModule.training_step

    def training_step(self, batch, batch_index):
        take_step(self, batch, batch_index)
        if next(steps) == int(os.environ["STEP"]):
            os.kill(os.getpid(), int(os.environ["SIGNAL"]))

    FoliationModule.training_step = training_step
    raise SystemExit(main())
