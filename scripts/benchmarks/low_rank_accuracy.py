"""Low-rank encoders on Shaw-Pierre, against the backbone computed from its equations."""

import json

import numpy as np

from foliations.pipeline import run
from foliations.settings import from_keywords

AMPLITUDES = np.linspace(0.05, 0.6, 12)
RANKS = {"cubic": 4, "quintic": 6}  # enough for any polynomial of two other coordinates


def errors(encoder: str, orders: str) -> list[float]:
    """The largest relative errors of frequency and damping, and the mean test E_rel."""
    settings = from_keywords(
        system="shaw_pierre", encoder=encoder, orders=orders, rank=RANKS[orders]
    )
    result = run(settings)
    (mode,) = (own for own in result.curves if own.foliation == 0)
    exact = next(curve for curve in mode.from_equations if curve.source == "ode")

    def error(name: str) -> float:
        found, expected = (
            np.interp(AMPLITUDES, curve.amplitude, getattr(curve, name), right=np.inf)
            for curve in (mode.fitted, exact)
        )
        return float(np.abs(found / expected - 1).max())

    damping = max(error("damping_ratio"), error("damping_ratio_secant"))
    return [error("frequency_rad_s"), damping, result.model.metrics["modes"][0]["test_error_mean"]]


if __name__ == "__main__":
    both = {orders: [errors(e, orders) for e in ("generic", "reducible")] for orders in RANKS}
    print(json.dumps({orders: np.max(own, axis=0).tolist() for orders, own in both.items()}))
