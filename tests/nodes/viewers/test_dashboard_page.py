"""The page in a real browser."""

import shutil
from contextlib import closing

import numpy as np
import pytest
from graph import free_port
from playwright.sync_api import expect, sync_playwright
from viewing import Clock, fault, feed, sample, start, status, until

from cellgraph.nodes.viewers.dashboard.node import DashboardNode
from cellgraph.nodes.viewers.pack_view import TopicCache

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs chromium on PATH (apt install chromium)")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """A page that must raise no error, and ask nothing of any other machine."""
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    problems, addresses = [], []
    page.on("pageerror", problems.append)
    page.on("console", lambda line: "Content Security" in line.text and problems.append(line.text))
    page.on("request", lambda request: addresses.append(request.url))
    yield page
    page.close()
    assert not problems
    assert all(address.startswith("http://127.0.0.1:") for address in addresses)


def dashboard(port=None, namespace=""):
    node = start(DashboardNode, namespace, port=port or free_port())
    node.clock = Clock()
    node.latest = TopicCache(node.clock)
    return closing(node)


def play(node, cells=8, first=0):
    for seq in range(first, first + 20):
        feed(node.on_message, sample(seq, cells, period_s=60))
        node.on_tick()


def visit(page, node):
    page.goto(f"http://127.0.0.1:{node.params.port}/")


def traces(page, plot):
    return page.evaluate("id => document.getElementById(id)?.data ?? []", plot)


def marked(page, plot, symbol):
    found = [t for t in traces(page, plot) if t.get("marker", {}).get("symbol") == symbol]
    return found[0]["x"]


def test_shows_the_pack_and_keeps_names_as_text(page):
    markup = "<img src=x onerror=alert(1)><b>left</b>"
    with dashboard(namespace=markup) as node:
        visit(page, node)
        expect(page).to_have_title("WAITING · cellgraph")
        play(node)
        feed(node.on_message, fault(markup, 5, detail=markup))
        for cell in (5, 7):
            feed(node.on_message, fault("drift", cell, severity="warning"))
        feed(node.on_message, status(markup, "degraded", detail=markup))
        expect(page.locator("#unwell")).to_have_text("1 node not well")
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("#banner")).to_be_hidden()
        for place in ("#names", "#fault-table", "#event-table", "#node-table"):
            expect(page.locator(place)).to_contain_text(markup)
        assert page.locator("img, b").count() == 0
        for text in ("75.0 %", "-0.50 A", "Blocked", "1.50 kW", "balancing 1 cell", "SOH 80 %"):
            expect(page.locator("#tiles")).to_contain_text(text)
        expect(page.locator("#cell-table tr.chosen")).to_contain_text("4.000 ± 0.090")

        state, plot = sample(19, 8, period_s=60)["pack/state"], "cell-plots-soc"
        estimate, *_, truth = traces(page, plot)
        assert estimate["y"] == pytest.approx(100 * state["soc"])
        assert estimate["error_y"]["array"] == pytest.approx([1.2] * 8)
        assert truth["y"] == pytest.approx(100 * state["soc"] + 0.2)
        symbols = ("diamond", "triangle-down", "square-open", "circle-open")
        assert [marked(page, plot, symbol) for symbol in symbols] == [[3], [2], [5], [7]]

        page.click("#cell-table tr[data-cell='6']")
        expect(page.locator("#cell")).to_have_value("6")
        line = traces(page, "history-plots-capacity_ah")[-2]
        assert line["y"] == pytest.approx([state["capacity_ah"][5]] * 20)
        page.click("#spans [value='10min']")
        until(lambda: len(traces(page, "history-plots-capacity_ah")[-2]["y"]) == 11)

        expect(page.locator("#answer")).to_contain_text("Cell 3 limits the pack by its capacity")
        messages = sample(20, 8, period_s=60)
        messages["pack/state"]["significantly_weak"] = [False] * 8
        feed(node.on_message, messages)
        expect(page.locator("#tiles")).to_contain_text("none stands out")
        expect(page.locator("#cell-table")).not_to_contain_text("weak")
        assert marked(page, plot, "diamond") == []


def test_says_when_estimates_data_or_the_server_stop_and_recovers(page):
    banner, tiles = page.locator("#banner"), page.locator("#tiles")
    with dashboard() as node:
        play(node)
        visit(page, node)
        expect(page.locator("#state")).to_have_text("Live")
        node.clock.now = 10
        node.on_message("pack/measurement", sample(20, 8)["pack/measurement"])
        expect(banner).to_contain_text("Estimates have stopped")
        expect(tiles.locator(".tile").first).to_have_css("filter", "grayscale(1)")
        expect(tiles).to_have_css("filter", "none")
        node.clock.now = 40
        expect(banner).to_contain_text("No measurement for 30 s")
        expect(tiles).to_have_css("filter", "grayscale(1)")
        expect(page).to_have_title("STALE · cellgraph")
        feed(node.on_message, status("broker") | status("sensor", "finished"))
        expect(banner).to_contain_text("The launch has ended")
    expect(banner).to_contain_text("No connection")
    expect(banner).to_be_in_viewport()
    expect(tiles).to_contain_text("75.0 %")
    with dashboard(node.params.port) as node:
        play(node, cells=3)
        expect(page.locator("#cell-table tbody tr")).to_have_count(3)
        expect(banner).to_be_hidden()


def test_large_packs_fit_a_desktop_and_a_phone(page):
    with dashboard() as node:
        visit(page, node)
        for cells, width in ((1000, 1400), (96, 360)):
            page.set_viewport_size({"width": width, "height": 800})
            play(node, cells)
            messages = sample(20, cells, period_s=60)
            messages["pack/measurement"]["voltage_v"][4] = np.nan
            messages["pack/state"]["soc_std"][:] = np.nan
            feed(node.on_message, messages | fault(detail="x" * 300) | status("y" * 80, "starting"))
            expect(page.locator("#names")).to_have_text(f"{cells} cells")
            expect(page.locator("#unwell")).to_be_visible()
            expect(page.locator("#cell-table tbody tr")).to_have_count(16)
            expect(page.locator("#cell-table tbody tr").first).to_contain_text("weak")
            assert (
                page.locator("#cell-plots-voltage_v .trace >> nth=0").locator(".point").count()
                == cells - 1
            )
            until(lambda w=width: page.evaluate("document.documentElement.scrollWidth") <= w)
            assert not {"NaN", "null", "undefined"} & set(page.inner_text("main").split())
