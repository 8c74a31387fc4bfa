import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import calib


@pytest.fixture(scope="module")
def fit():
    found = calib.fit("hudson_bay", "lotka_volterra", error="observation")
    found.forecast(2)
    return found


@pytest.mark.parametrize(
    "method", ["plot", "plot_residuals", "plot_phase", "plot_profile", "plot_posterior", "plot_forecast"]
)
def test_a_plot_draws_on_the_axes_given_and_leaves_settings_alone(fit, method):
    before, ax = dict(matplotlib.rcParams), Figure().add_subplot()
    assert getattr(fit, method)(*["r"] * (method == "plot_profile"), ax=ax) is ax
    assert ax.lines
    assert dict(matplotlib.rcParams) == before


def test_the_plot_holds_the_counts(fit):
    ax = fit.plot(series="lynx")
    assert ax.get_ylabel() == "lynx"
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), calib.load("hudson_bay")["lynx"])


def test_notebooks_get_tables(fit):
    assert "sigma_obs_N" in fit._repr_html_()
    assert "<table" in calib.compare("hudson_bay", "random_walk")._repr_html_()


def test_a_report_of_one_fit_is_one_file(fit, tmp_path):
    assert "no change" in fit.report(tmp_path / "lynx.html").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.iterdir()] == ["lynx.html"]


@pytest.mark.parametrize(
    "slip",
    [
        lambda fit: fit.forecast("soon"),
        lambda fit: fit.forecast(3, threshold=5),
        lambda fit: fit.forecast(3, threshold={"hare": "few"}),
        lambda fit: fit.hindcast("later"),
        lambda fit: fit.report(None),
        lambda fit: calib.load("hudson_bay", window=1905),
        lambda fit: calib.load_results(None),
        lambda fit: calib.simulate(fit.model, None, range(3)),
        lambda fit: calib.simulate(fit.model, fit.values, ["a"]),
        lambda fit: calib.dynamics(fit.model, fit.values, until=-1),
        lambda fit: calib.Problem("hudson_bay", fit.model).to_unconstrained(fit.values | {"r": -1}),
    ],
)
def test_a_slip_in_an_argument_is_an_input_error(fit, slip):
    with pytest.raises(calib.InputError):
        slip(fit)
