import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

from daskfwi.errors import InputError
from daskfwi.report import plot_logs, plot_model, plot_models, plot_survey


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(("spacing", "symbol"), [(5e-4, "mm"), (2.0, "m"), (75.0, "km")])
def test_depth_points_down_in_a_fitting_unit(make_run, ax, spacing, symbol):
    plot_model(make_run(shape=(20, 40), spacing=spacing, iterations=0).velocity, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (f"x ({symbol})", f"Depth ({symbol})")
    assert ax.yaxis_inverted()


def test_order_of_dimensions_and_coordinates_does_not_matter(run, ax):
    plot_model(run.velocity.T.isel(z=slice(None, None, -1)).chunk(), ax=ax)
    np.testing.assert_array_equal(ax.images[0].get_array(), run.velocity)


def test_stretched_depth_axis_keeps_an_interface_at_its_depth(ax):
    coords = {"z": [0, 10, 20, 200], "x": [0, 100]}
    plot_model(xr.DataArray([[1, 1], [1, 1], [1, 1], [2, 2]], coords=coords), ax=ax)
    assert (ax.images[0].get_array() == 2).mean() == pytest.approx(0.45, abs=0.05)


def test_3d_model_is_three_slices_through_the_chosen_point(run_3d, ax):
    plot_model(run_3d.velocity, ax=ax, at={"x": 100, "y": 200, "z": 310})
    for panel, place in zip(ax.child_axes, [{"y": 200}, {"x": 100}, {"z": 300}], strict=True):
        np.testing.assert_array_equal(panel.images[0].get_array(), run_3d.velocity.sel(place))
        assert panel.yaxis_inverted() == ("z" not in place)


def test_without_axes_pyplot_owns_the_figure(run):
    for figure in (plot_model(run.velocity).figure, plot_models({"A": run.velocity})):
        assert figure.number in pyplot.get_fignums()
        pyplot.close(figure)


@pytest.mark.parametrize(("shape", "columns"), [((47, 227), 1), ((40, 40), 3)])
def test_models_share_a_scale_and_keep_their_shape(make_run, shape, columns):
    model = make_run(shape=shape, iterations=0).initial_velocity
    models = {"Slow": model - 100, r"$\nonsense^$": model, "Fast": model + 100}
    figure = plot_models(models, figure=Figure())
    figure.draw_without_rendering()
    *panels, bar = figure.axes
    assert bar.get_ylabel() == "Velocity (m/s)"
    assert [panel.get_title("left") for panel in panels] == list(models)
    assert {panel.images[0].get_clim() for panel in panels} == {(1400, 4100)}
    assert len({panel.bbox.x0 for panel in panels}) == columns
    assert panels[0].bbox.width / panels[0].bbox.height == pytest.approx(shape[1] / shape[0])


def test_constant_model_sits_mid_scale(run, ax):
    plot_model(xr.full_like(run.velocity, 2000), ax=ax)
    assert ax.images[0].norm(2000) == 0.5


def test_logs_follow_the_nearest_column(run, ax):
    plot_logs(run, ax=ax, x=3010)
    assert legend_of(ax) == ["Initial", "Current", "True"]
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), run.velocity.sel(x=3000))
    assert ax.yaxis_inverted()


def test_survey_is_a_section_in_2d(run, ax):
    plot_survey(run, ax=ax)
    assert legend_of(ax) == ["120 receivers", "34 sources"]
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 1], 0.45)
    assert ax.yaxis_inverted()


def test_survey_is_a_map_in_3d(run_3d, ax):
    plot_survey(run_3d, ax=ax)
    assert ax.get_ylabel() == "y (km)"
    assert not ax.yaxis_inverted()


def test_moving_spread_counts_each_position_once(ax):
    shots = xr.Dataset(
        coords={
            "source_x": ("shot", [0, 10]),
            "source_z": 5,
            "receiver_x": (("shot", "receiver"), [[10, 20, 30], [20, 40, np.nan]]),
            "receiver_z": 0,
        }
    )
    assert legend_of(plot_survey(shots, ax=ax)) == ["4 receivers", "2 sources"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: plot_model(run.velocity.values), "found ndarray"),
        (lambda run: plot_model(run.velocity_history), "found sizes"),
        (lambda run: plot_model(run.velocity.drop_vars("x")), "no coordinate for x"),
        (lambda run: plot_model(run.velocity, limits=(3000, 2000)), "lowest, highest"),
        (lambda run: plot_model(run.velocity, at={"depth": 1}), "Choose among"),
        (lambda run: plot_models({}), "titles and their models"),
        (lambda run: plot_models({"A": run.velocity}, columns=0), "at least 1 column"),
        (
            lambda run: plot_models({"A": run.velocity, "B": run.velocity.expand_dims(y=[0])}),
            "both 2D and 3D",
        ),
        (lambda run: plot_logs(run, x=1e6), "outside the model"),
        (lambda run: plot_logs(run, y=0), "2D model"),
        (lambda run: plot_survey(run.drop_vars("source_x")), "lacks source_x"),
    ],
)
def test_unusable_input_is_explained(run, call, message):
    with pytest.raises(InputError, match=message):
        call(run)
