"""Showing how far the fits have come: a bar on a terminal, and plain lines in a log."""

import sys
import threading
from typing import Self

from tqdm import tqdm

_LAYOUT = "{desc} |{bar:20}| {n}/{total} [{elapsed}{postfix}]"


class _Bar(tqdm):
    monitor_interval = 0  # its monitor's thread would outlive it, and keep the report from forking


class ProgressBar:
    """Counts foliations. The bar is wiped at the end, which leaves the screen to the summary."""

    def __init__(self, total: int, shown: bool) -> None:
        self._live = shown and sys.stderr.isatty()
        self._logged = shown and not self._live
        self._total, self._done = total, 0
        self._bar = _Bar(
            desc="Starting",
            total=total,
            bar_format=_LAYOUT,
            disable=not self._live,
            leave=False,
            dynamic_ncols=True,
        )
        self._closed = threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        if self._live:
            self._clock.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        if self._live:
            self._clock.join()
        self._bar.close()

    def preparing(self, text: str) -> None:
        """Something that comes before any fit."""
        self._bar.set_description_str(text)

    def choosing(self, name: str) -> None:
        """Candidate models are being compared."""
        self._bar.set_postfix_str("", refresh=False)
        self._bar.set_description_str(f"Choosing a model for {name}")

    def fitting(self, name: str, resumed: bool) -> None:
        """The final fit begins."""
        text = f"{'Resuming' if resumed else 'Fitting'} {name}"
        self._bar.set_description_str(text)
        if self._logged:
            print(f"{text} ({self._done + 1} of {self._total})", flush=True)

    def stepped(self, step: int, error: float | None) -> None:
        """The solver has taken a step."""
        detail = "" if error is None else f", error {error:.1e}"
        self._bar.set_postfix_str(f"step {step}{detail}")

    def finished(self) -> None:
        """One more foliation is done."""
        self._done += 1
        self._bar.update()

    def _tick(self) -> None:
        """Keep the clock running through long steps, so that the run does not seem to hang."""
        while not self._closed.wait(0.5):
            self._bar.refresh()
