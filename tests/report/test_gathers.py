import numpy as np
import pytest
import xarray as xr

from daskfwi.errors import InputError
from daskfwi.report import plot_gather, plot_gathers, plot_spectra

pytestmark = pytest.mark.filterwarnings("error")


def test_gather_has_time_down_and_offset_across(run, ax):
    plot_gather(run.observed.T, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Offset (km)", "Time (s)")
    assert ax.yaxis_inverted()
    assert ax.images[0].get_array().mask.all(axis=0).sum() == 1


def test_uneven_offsets_label_their_own_traces(run, ax):
    gather = run.observed[:3].assign_coords(offset=("trace", [10, 20, 500]))
    label = plot_gather(gather, ax=ax).xaxis.get_major_formatter()
    assert [label(trace) for trace in (1, 2, 3, 4)] == ["10", "20", "500", ""]


def test_panels_alternate_and_keep_relative_amplitude(ax):
    observed = xr.DataArray(np.full((8, 5), 4.0), {"time": np.arange(5)}, ("trace", "time"))
    plot_gathers(xr.Dataset({"observed": observed, "predicted": observed / 2}), ax=ax, panels=4)
    assert ax.images[0].get_array()[0].tolist() == [1, 1, 0.5, 0.5, 1, 1, 0.5, 0.5]


@pytest.mark.parametrize("value", [0, np.nan])
@pytest.mark.parametrize("plot", [plot_gathers, plot_spectra])
def test_dead_gathers_draw_with_finite_axes(run, ax, plot, value):
    plot(xr.full_like(run[["observed", "predicted"]], value), ax=ax).figure.draw_without_rendering()
    assert np.isfinite(ax.axis()).all()


def test_ricker_spectrum_peaks_at_its_frequency(make_run, ax):
    wavelet = make_run(shape=(8, 80), spacing=5e-4, iterations=1).wavelet
    frequency, decibels = plot_spectra(wavelet, ax=ax).lines[0].get_data()
    assert ax.get_xlabel() == "Frequency (MHz)"
    assert frequency[decibels.argmax()] == pytest.approx(30e-6 / wavelet.time[-1].item(), rel=0.03)


def test_half_amplitude_prediction_is_six_decibels_down(run, ax):
    plot_spectra(run.assign(predicted=run.observed / 2), ax=ax)
    peaks = [line.get_ydata().max() for line in ax.lines]
    assert peaks == pytest.approx([0, 0, -6.02], abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: plot_gather(run.observed.expand_dims(shot=2)), "Choose a shot"),
        (lambda run: plot_gather(run.velocity), "time coordinate"),
        (lambda run: plot_gather(run), "found Dataset"),
        (lambda run: plot_gather(run.observed, clip=0), "percentile"),
        (lambda run: plot_gathers(run, panels=1), "at least 2"),
        (lambda run: plot_gathers(run.drop_vars("predicted")), "lacks predicted"),
        (lambda run: plot_spectra(run[["velocity"]]), "none of observed"),
    ],
)
def test_unusable_input_is_explained(run, call, message):
    with pytest.raises(InputError, match=message):
        call(run)
