import numpy as np
import pytest
from matplotlib import rc_context

from foliations.analysis.backbones.backbone import Backbone
from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.bandpass import BandPass
from foliations.report.figures.backbones import draw_backbones
from foliations.report.figures.canvas import Strip, house_style, legible, tick_text
from foliations.report.figures.errors import binned
from foliations.report.figures.frequencies.spectrum import spread
from foliations.report.figures.traces import Traces, draw_channels, envelope

pytestmark = pytest.mark.filterwarnings("error")
NO_DOTS = BandPass(*np.empty((7, 0)))


@pytest.fixture
def drawn(monkeypatch):
    """The figure of each strip that gets finished."""
    figures, finish = [], Strip.finish

    def keeping(strip, *panels):
        figures.append(strip.figure)
        return finish(strip, *panels)

    monkeypatch.setattr(Strip, "finish", keeping)
    with rc_context({"text.usetex": True}), house_style():
        yield figures


def curves(amplitude, largest):
    ratio = np.full_like(amplitude, 0.01)
    return ModeCurves(
        0, Backbone("data", amplitude, 30 + amplitude, ratio, ratio, amplitude), largest
    )


def test_only_the_extrapolated_part_is_dotted(drawn):
    draw_backbones("Mode 1", curves(np.linspace(0, 2, 21), 1.55), NO_DOTS, "x")
    for axes in drawn[0].axes:
        spans = {line.get_linestyle(): line.get_ydata()[[0, -1]].tolist() for line in axes.lines}
        assert spans == {"-": [0, 1.5], ":": [1.5, 2]}


@pytest.mark.parametrize("lowest", [0.0, 1e-3])
def test_the_quick_ticks_are_those_of_matplotlib(drawn, lowest):
    image = draw_backbones("Mode 1", curves(np.linspace(0, 2, 21), 1.55), NO_DOTS, "x", lowest)
    assert drawn[0].axes[0].get_yscale() == ("log" if lowest else "linear")
    drawn[0].canvas.draw()
    np.testing.assert_array_equal(image, np.asarray(drawn[0].canvas.buffer_rgba())[..., :3])


def test_a_curve_that_never_leaves_rest_is_a_point(drawn):
    draw_backbones("Mode 1", curves(np.zeros(1), 0.0), NO_DOTS, "x")
    assert [line.get_marker() for line in drawn[0].axes[0].lines] == ["o"]


@pytest.mark.parametrize(("samples", "size"), [(1, 1.0), (300, 1e-9), (30_000, 1e7)])
def test_labels_stay_apart_and_inside(drawn, samples, size):
    time = 0.01 * np.arange(samples)
    values = size * (3 + np.cos(30 * time)[:, None] * np.linspace(1, 2, 40))
    names = [rf"$\x$ accelerometer on the left wing tip, number {n}" for n in range(40)]
    draw_channels("Run", Traces(time, values, 1.01 * values, 0.2), names, ["m/s^2"] * 40, [0])
    figure = drawn[0]
    labels = [axes.get_ylabel() for axes in figure.axes[::2]]
    assert len(labels) == 4 and labels[0].startswith(r"$\x$") and " 0 (m/s^2)" in labels[0]
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert all(figure.bbox.x0 <= box.x0 and box.x1 <= figure.bbox.x1 for box in boxes)
    assert not any(left.overlaps(right) for left in boxes[::2] for right in boxes[1::2])


def test_a_name_that_no_font_has_is_replaced():
    assert legible("\U000f0000", "channel 1", 20) == "channel 1"
    assert legible("Ускорение µ", "channel 1", 20) == "Ускорение µ"


@pytest.mark.parametrize("value", [0.0, 0.159105, -2.5e-7, 1e5, 1000.0005, 1e-4, 12500.0])
def test_a_tick_reads_as_its_value(value):
    assert float(tick_text(value).replace("\N{MINUS SIGN}", "-")) == value


def test_an_envelope_keeps_every_peak():
    time = np.linspace(0, 10, 100_001)
    middle, low, high = envelope(time, np.exp(-0.1 * time) * np.cos(1000 * time), 200)
    assert high == pytest.approx(np.exp(-0.1 * middle), rel=0.01)
    assert low == pytest.approx(-high, rel=0.01)


def test_errors_are_binned_by_amplitude():
    found = binned(np.array([0.1, 0.2, 3.0]), np.array([1.0, 3.0, 5.0]), np.arange(4.0))
    np.testing.assert_array_equal(found, [[2, 0, 1], [2, np.nan, 5], [3, np.nan, 5]])


def test_spectrum_labels_are_spread_only_where_they_would_touch():
    random = np.random.default_rng(0)
    for count in 2, 10, 40:
        places = spread(np.sort(random.random(count) ** 4), 0.02)
        assert np.diff(places).min() > 0.0199 and places[0] >= 0 and places[-1] <= 1
    assert spread(np.array([0.1, 0.5]), 0.02) == pytest.approx([0.1, 0.5])


def test_a_backbone_s_axes_follow_its_trusted_range(drawn):
    amplitude = np.linspace(0, 20, 201)
    rad_s = 2 * np.pi * (5 + 0.1 * amplitude + 50 * np.maximum(amplitude - 1, 0) ** 2)
    ratio = np.full_like(amplitude, 0.01)
    curve = Backbone("data", amplitude, rad_s, ratio, ratio, amplitude)
    draw_backbones("Mode 1", ModeCurves(0, curve, 2.0, trusted=(0.1, 1.0)), NO_DOTS, "x")
    (low, high), top = drawn[0].axes[0].get_xlim(), drawn[0].axes[0].get_ylim()[1]
    assert 4.9 < low < 5.01 and 5.1 < high < 5.2 and 2 < top < 3
