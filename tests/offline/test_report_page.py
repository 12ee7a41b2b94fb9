"""The report of a log with a long gap, as a picture and in a browser."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from cellgraph.common.samples import Alert, Samples
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.options import Options
from cellgraph.offline.report.digest import KEPT, Digest
from cellgraph.offline.report.page import pack_report, render_bank
from cellgraph.offline.report.plots import overview_figure, traces


@pytest.fixture(scope="module")
def digest():
    """Two hours at 12 A with three days between them. Cell 2 is weak."""
    time_s = 60.0 * np.arange(120) + 3 * 86_400 * (np.arange(120) >= 60)
    each, zeros = np.ones((120, 3)), np.zeros(120)
    samples = Samples(time_s, zeros + 12, zeros, zeros, 3.3 * each, 20 * each, 0 * each)
    values = np.stack([v * each for v in (0.5, 0.01, [280, 240, 280], 2, 3e-4, [0, 1, 0], 0)], 1)
    digest = Digest(load_cell("generic_lfp").with_capacity(280), 3)
    warning = Alert("self_discharge", 2, "warning", True, "it has lost 4 %")
    digest.add(samples, 1.78e9 + time_s, KEPT, values, [warning])
    return digest


def test_nothing_is_drawn_across_a_gap(digest):
    for plot in overview_figure(digest).axes:
        assert np.flatnonzero(np.isnan(plot.lines[-1].get_ydata())).tolist() == [60]
    assert traces(digest, "soc", "soc_std", 100)[0].count("<polyline") == 2


def test_a_banks_report_is_one_page_that_fits_a_phone_and_a_desktop(digest):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    log = SimpleNamespace(path=Path("a.csv"), source="a.csv", warnings=[], temperatures=True)
    packs = dict.fromkeys(["pack_1", "<i>"], pack_report(log, digest, Options()))
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        for width, figure_inches in ((390, 3.6), (1400, 10)):
            page.set_viewport_size({"width": width, "height": 800})
            page.set_content(render_bank("a.csv", {"Capacity": "480 Ah."}, packs), timeout=0)
            assert page.locator("h1").all_inner_texts() == ["a.csv", "Pack 1", "Pack <i>"]
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.locator("tr.weak").first.get_by_text("weak").is_visible()
            picture = page.locator("img").first.bounding_box()
            assert (picture["height"] > picture["width"]) == (width == 390)
            assert 10 / 72 * picture["width"] / figure_inches > 12  # pixels of a 10-point label
        text = page.inner_text("body")
    assert "Cell 2: losing charge by itself. It has lost 4 %. Check" in text
    assert "covariance" not in text
