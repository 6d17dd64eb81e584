"""What a run says of itself: the verdict, the flawed traces, the lags and the other parameters."""

import re

import numpy as np
import pytest
import xarray as xr

from daskfwi.report import plot_model, render_report, slider
from daskfwi.report.lags import draw_lags, has_lags
from daskfwi.report.verdict import flaws_html, verdict_html
from daskfwi.runs.summaries import run_status


def descriptions(html):
    return re.findall(r'<img alt="([^"]+)"', html)


def models_html(run):
    return slider.models_html(run, slider.shared_limits([run]), run_count=1)


def test_status_ends_with_the_verdict_and_its_findings(judged_run):
    verdict, finding = run_status(judged_run).splitlines()[-2:]
    assert verdict.startswith("Verdict: doubtful.")
    assert finding == f"Warning: {judged_run.attrs['findings'][0]}"


def test_run_without_a_verdict_claims_none(run):
    assert "Verdict" not in run_status(run)
    assert verdict_html(run) == flaws_html(run) == ""
    assert not has_lags(run, "before")


def test_single_finding_read_from_netcdf_stays_a_sentence(run):
    html = verdict_html(run.assign_attrs(findings="Try `<q>`."))
    assert "<ul><li>Try <code>&lt;q&gt;</code>.</li></ul>" in html


def test_flawed_traces_are_grouped(judged_run):
    html = flaws_html(judged_run)
    assert "Receiver 17 in most shots</div>" in html
    assert "Shot 3: receivers 8-10, 40</div>" in html
    assert "Shot 11: receiver 33<br>8 more in 8 of the other shots" in html
    assert flaws_html(judged_run.isel(flawed=[])) == ""


def test_many_flawed_traces_stay_a_short_list():
    shot, receiver = np.nonzero(np.random.default_rng(0).random((400, 900)) < 0.1)
    run = xr.Dataset(
        {"flawed_shot": ("flawed", shot), "flawed_receiver": ("flawed", receiver)},
        {"flaw": ("flawed", ["spike"] * shot.size)},
    )
    html = flaws_html(run)
    assert f"{shot.size:,} with spikes" in html
    assert len(html) < 2000


def test_lags_lie_at_their_offsets_and_gaps_stay_blank(ax):
    offsets = [[30, -10, 10, 20, 400, np.nan], [np.nan] * 6]
    lags = np.array([[0.3, -0.7, 0.1, np.nan, 0.9, np.nan], [np.nan] * 6])
    run = xr.Dataset(
        {
            "lag": (("when", "gather", "channel"), [lags, np.nan * lags]),
            "channel_offset": (("gather", "channel"), offsets),
        },
        {"when": ["before", "after"], "gather": [5, 90]},
    )
    assert (has_lags(run, "before"), has_lags(run, "after")) == (True, False)
    draw_lags(run, "before", ax=ax)
    rows = ax.images[0].get_array().filled(np.nan)
    columns = np.linspace(*ax.images[0].get_extent()[:2], rows.shape[1])
    shown = rows[0, np.searchsorted(columns, [-10, 10, 20, 30, 200, 400])]
    np.testing.assert_array_equal(shown, [-0.7, 0.1, np.nan, 0.3, np.nan, 0.9])
    assert np.isnan(rows[1]).all()
    assert ax.get_title("left") == "Before: 50% over half a period off"
    assert ax.yaxis.get_major_formatter()(1) == "90"


def test_failed_run_shows_what_it_returned_beside_its_iterate(judged_run):
    run = judged_run.assign(
        last_velocity=judged_run.velocity, velocity=judged_run.initial_velocity
    ).assign_attrs(verdict="failed")
    html = models_html(run)
    assert descriptions(html) == ["Initial, Returned, Iterate, True velocity models"]
    frames = r'class="frame".*?src="([^"]+)"'
    assert re.findall(frames, html) == re.findall(frames, models_html(judged_run))
    assert "<p>Iteration 4, misfit 0.275</p>" in html


def test_each_parameter_has_its_panels_and_the_unknowns_lead(elastic_run):
    run = elastic_run.assign(velocity=elastic_run.initial_velocity).drop_vars("true_velocity")
    html = render_report(run.drop_vars(["observed", "wavelet", "eigenvalues", "seconds"]))
    assert descriptions(html)[:3] == [
        "Initial, Current, True shear velocity models",
        "Fixed velocity models",
        "Fixed density models",
    ]
    assert html.count('class="frame"') == 3
    assert slider.shared_limits([run])["vs"][0] > 800  # Fluid does not stretch the scale.


def test_a_uniform_fixed_parameter_gets_a_line_and_no_panel(elastic_run):
    uniform = 0 * elastic_run.density + 1900
    html = models_html(elastic_run.assign(density=uniform, initial_density=uniform))
    assert "Density (kg/m³): fixed at 1900." in html and "density models" not in html


@pytest.mark.parametrize(
    ("name", "label"), [("initial_vs", "Shear velocity (m/s)"), ("density", "Density (kg/m³)")]
)
def test_colour_bar_names_the_parameter(elastic_run, ax, name, label):
    assert plot_model(elastic_run[name], ax=ax).child_axes[-1].get_ylabel() == label
