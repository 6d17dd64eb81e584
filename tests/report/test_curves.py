import numpy as np
import pytest

from daskfwi.errors import InputError
from daskfwi.report import plot_convergence, plot_eigenvalues, plot_timing


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_misfit_is_logarithmic_with_stages_marked(run, ax):
    curve, boundary = plot_convergence(run, ax=ax).lines
    np.testing.assert_array_equal(curve.get_ydata(), run.misfit)
    assert boundary.get_xdata()[0] == 40.5
    assert ax.get_yscale() == "log"


def test_model_error_is_in_percent(run, ax):
    assert plot_convergence(run, "model_error", ax=ax).lines[0].get_ydata()[0] == 10.5


def test_names_are_printed_verbatim(run, ax):
    names = ["_first", r"$\nonsense^$"]
    plot_convergence([run.assign_attrs(name=name) for name in names], ax=ax)
    ax.figure.draw_without_rendering()
    assert legend_of(ax) == names


def test_method_without_an_extension_has_no_curve(run, ax):
    reduced = run.assign(extension_energy=0 * run.extension_energy).assign_attrs(name="Reduced")
    assert legend_of(plot_convergence([reduced, run], "extension_energy", ax=ax)) == [run.name]


@pytest.mark.parametrize("plot", [plot_convergence, plot_timing])
def test_run_without_iterations_says_so(make_run, ax, plot):
    assert plot(make_run(iterations=0), ax=ax).texts[0].get_text() == "Nothing recorded"


def test_eigenvalues_show_the_last_damping_used(run, ax):
    plot_eigenvalues(run.assign(damping=run.damping.where(run.iteration < 50)), ax=ax)
    assert len(ax.collections[0].get_segments()) == run.sizes["frequency"]
    assert ax.lines[0].get_ydata()[0] == 1e-3


def test_bare_eigenvalues_have_no_damping_line(run, ax):
    assert not plot_eigenvalues(run.eigenvalues, ax=ax).lines


def test_timing_accounts_for_all_the_time(run, ax):
    plot_timing(run, ax=ax)
    np.testing.assert_allclose(ax.patches[-1].get_data().values, run.seconds)
    assert legend_of(ax)[:2] == ["Shots: 6 min 00 s (82%)", "Hessian: 48 s (11%)"]


def test_unusable_input_is_explained(run):
    with pytest.raises(InputError, match="Choose from misfit"):
        plot_convergence(run, "loss")
    with pytest.raises(InputError, match="frequency, rank"):
        plot_eigenvalues(run.eigenvalues.isel(rank=0))
