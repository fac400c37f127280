import base64
import re
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core import report

HOSTILE = "<img src=x onerror=alert(1)>"
LAGS = mor.TransferFunction([2, 3], [1, 3, 2])


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.plots, self.text = set(), [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.plots += [value for name, value in attributes if name == "alt"]

    def handle_data(self, text):
        self.text += text


@pytest.fixture(scope="module")
def result():
    return mor.reduce(LAGS, 1, method="bt")


def curves(draw, result):
    ax = Figure().subplots()
    assert draw(result, ax) is ax
    return {line.get_label(): line.get_data() for line in ax.lines}


def test_the_page_needs_no_other_file_and_names_stay_text(mor_command, folder):
    s = 1j * np.linspace(0.1, 5, 15)
    rows = [f"{x.imag},{g.real},{g.imag},0" for x, g in zip(s, 1 / (s + 1) + 1 / (s + 2))]
    (folder / f"{HOSTILE}.csv").write_text("\n".join(["rad/s,re,im,<script>", *rows]))
    mor_command("reduce --order 1 --method vector-fit --report r.html", f"{HOSTILE}.csv")
    page = Page((folder / "r.html").read_text())
    assert HOSTILE in page.text
    assert "'<script>' are not used" in page.text
    assert "on the samples" in page.text
    assert not page.tags & {"script", "link", "iframe"}
    assert len(page.links) == len(page.plots) == 6
    for link in page.links:
        assert b"<svg" in base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"))


@pytest.mark.parametrize(
    ("name", "settings", "verdict", "plots"),
    [
        ("himat", {"order": 4}, "An unstable", 7),
        ("fractionator", {"order": 4, "channel": (0, 1)}, "A stable", 7),
        ("ladder", {"order": 0, "verify": False}, "not verified", 7),
    ],
)
def test_pages_of_other_kinds_of_system(folder, name, settings, verdict, plots):
    report.write_report(mor.reduce(f"example:{name}", method="bt", **settings), "r.html")
    page = Page((folder / "r.html").read_text())
    assert verdict in page.text
    assert len(page.plots) == plots


def test_the_curves_are_those_of_the_system(result):
    def exact(w):
        return 1 / (1j * w + 1) + 1 / (1j * w + 2)

    w, size = curves(report.plot_response, result)["full"]
    assert_allclose(size, np.abs(exact(w)))
    w, phase = curves(report.plot_phase, result)["full"]
    assert_allclose(phase, np.angle(exact(w), deg=True))
    w, real = curves(report.plot_passivity, result)["full"]
    assert_allclose(real, exact(w).real)
    t, step = curves(report.plot_step, result)["full"]
    assert_allclose(step, 1.5 - np.exp(-t) - np.exp(-2 * t) / 2, atol=1e-12)
    assert_allclose(np.sort(curves(report.plot_poles, result)["full"][0]), [1, 2])
    sigma = np.linalg.eigvalsh([[1 / 2, 1 / 3], [1 / 3, 1 / 4]])[0]
    assert_allclose(curves(report.plot_hankel_values, result)["beyond it"][1], [sigma])
    errors = curves(report.plot_error, result)
    assert_allclose(errors["proved lower bound"][1], sigma, rtol=1e-6)
    assert_allclose(errors["error"][1].max(), 2 * sigma, rtol=1e-3)


def test_a_plot_makes_its_own_axes(result):
    matplotlib.use("agg")
    from matplotlib import pyplot

    ax = report.plot_response(result)
    pyplot.close(ax.figure)
    assert ax.get_title() == "Magnitude"


def test_a_result_in_a_notebook(result):
    page = Page(result._repr_html_())
    assert page.plots == ["Magnitude", "Error"]
    assert re.search(r"A stable.* model of 1 state from bt", page.text)


def test_a_report_replaces_no_file_but_a_page(mor_command):
    result = mor.reduce("example:chain", 2, method="bt")
    mor.save(result, "small.mat")
    run = mor_command("reduce example:chain --order 2 --report small.mat", status=2)
    assert "is no page" in run.stderr
    assert mor.load("small.mat").states == 2
    for _ in range(2):
        report.write_report(result, "page.txt")


def test_the_page_of_a_structure_has_its_choices_and_its_band(folder, mor_command):
    flags = "--order 2 --method bt --damping 2% --band 0:1 --report a.html"
    mor_command(f"reduce example:chain {flags}")
    page = (folder / "a.html").read_text()
    assert "of the peak gain in the band" in page
    assert ">2%</td>" in page
    assert "></td>" not in page
    assert ">tail<" not in page


def test_the_phases_of_two_models_are_drawn_within_half_a_turn():
    lag = [1.0, 3, 3, 1]
    full, other = (mor.TransferFunction([1, z, 1], lag) for z in (1e-3, -1e-3))
    first, second = report.plot_phase(mor.verify(full, other)).lines
    assert np.abs(first.get_ydata() - second.get_ydata()).max() <= 180
