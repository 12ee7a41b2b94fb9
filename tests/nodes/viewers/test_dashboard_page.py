"""The page in a real browser."""

import shutil
from contextlib import closing

import numpy as np
import pytest
from graph import free_port
from playwright.sync_api import expect, sync_playwright
from viewing import (
    JUNE_S,
    Clock,
    bank_sample,
    dated,
    fault,
    feed,
    history_node,
    sample,
    start,
    start_in_bank,
    status,
    until,
)

from cellgraph.nodes.recorders.history import HistoryNode
from cellgraph.nodes.viewers import pack_view
from cellgraph.nodes.viewers.dashboard.node import DashboardNode
from cellgraph.nodes.viewers.dashboard.password import save_password
from cellgraph.nodes.viewers.pack_view import TopicCache

expect.set_options(timeout=60_000)
PHONE, DESKTOP = {"width": 390, "height": 664}, {"width": 1400, "height": 900}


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
    page = browser.new_page(viewport=DESKTOP, timezone_id="UTC")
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
    node.page.battery.latest = TopicCache(node.clock)
    return closing(node)


def play(node, cells=8, first=0):
    for seq in range(first, first + 20):
        feed(node.on_message, sample(seq, cells, period_s=60))
        node.on_tick()


def visit(page, node, path="", plots=False):
    """Plotly's script takes seconds to load, and the figures must not wait for it."""
    page.unroute("**/plotly.js")
    if not plots:
        page.route("**/plotly.js", lambda route: route.abort())
    page.goto(f"http://127.0.0.1:{node.params.port}/{path}", wait_until="commit")


def traces(page, plot):
    return page.evaluate("id => document.getElementById(id)?.data ?? []", plot)


def scrolls_sideways(page):
    boxes = "[document.documentElement, ...document.querySelectorAll('.scroll, #fault-list')]"
    return page.evaluate(f"{boxes}.some(box => box.scrollWidth > box.clientWidth)")


def marked(page, plot, symbol):
    found = [t for t in traces(page, plot) if t.get("marker", {}).get("symbol") == symbol]
    return found[0]["x"]


def test_shows_the_pack_and_keeps_names_as_text(page):
    markup = "<img src=x onerror=alert(1)><b>left</b>"
    with dashboard(namespace=markup) as node:
        visit(page, node, plots=True)
        expect(page).to_have_title("WAITING · cellgraph")
        play(node)
        feed(node.on_message, fault(markup, 5, detail=markup))
        for cell in (5, 7):
            feed(node.on_message, fault("drift", cell, severity="warning"))
        feed(node.on_message, status(markup, "degraded", detail=markup))
        expect(page.locator("#unwell")).to_have_text("1 node not well")
        expect(page.locator("#state")).to_have_text("Fault")
        expect(page.locator("#banner")).to_be_hidden()
        for place in ("#names", "#fault-list", "#event-table", "#node-table"):
            expect(page.locator(place)).to_contain_text(markup)
        assert page.locator("img, b").count() == 0
        for text in ("-0.50 A", "Blocked", "1.50 kW", "balancing 1 cell", "SOH 80 %"):
            expect(page.locator("#tiles")).to_contain_text(text)
        expect(page.locator("#cell-table tr.chosen")).to_contain_text("4.000 ± 0.090")

        expect(page.locator("#history-plots-temperature_c svg").first).to_be_attached()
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
        expect(tiles.locator(".estimated").first).to_have_css("filter", "grayscale(1)")
        expect(tiles).to_have_css("filter", "none")
        node.clock.now = 40
        expect(banner).to_contain_text("No measurement for 30 s")
        expect(tiles).to_have_css("filter", "grayscale(1)")
        expect(page).to_have_title("STALE · cellgraph")
        feed(node.on_message, status("broker") | status("sensor", "finished"))
        expect(banner).to_contain_text("The launch has ended")
    expect(banner).to_contain_text("No connection")
    expect(banner).to_be_in_viewport()
    expect(page.locator("#charge")).to_have_text("75 %")
    with dashboard(node.params.port) as node:
        play(node, cells=3)
        expect(page.locator("#cell-table tbody tr")).to_have_count(3)
        expect(banner).to_be_hidden()


def test_large_packs_fit_a_desktop_and_a_phone(page):
    with dashboard() as node:
        visit(page, node, plots=True)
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
            points = page.locator("#cell-plots-voltage_v .trace >> nth=0").locator(".point")
            expect(points).to_have_count(cells - 1)
            until(lambda: not scrolls_sideways(page))
            assert not {"NaN", "null", "undefined"} & set(page.inner_text("main").split())


@pytest.mark.parametrize("screen", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_the_first_screen_has_the_charge_the_time_left_and_what_to_do(page, screen):
    def measure(seq, temperature_c):
        messages = sample(seq, 8, period_s=60)
        messages["pack/measurement"]["temperature_c"][1] = temperature_c
        messages["pack/command"]["charge_allowed"] = temperature_c < 60
        messages["pack/state"].update(time_to_empty_s=21_000, pack_soh=0.78, cycles=12.34)
        messages["pack/state"].update(charged_wh=123_456, discharged_wh=4321)
        feed(node.on_message, messages)

    page.set_viewport_size(screen)
    with dashboard() as node:
        play(node)
        measure(20, 25)
        visit(page, node)
        lead = {"#charge": "75 %", "#time-left": "5.8 h to empty", "#status": "All is well"}
        for place, text in lead.items():
            expect(page.locator(place)).to_contain_text(text)
        for text in ("123 kWh", "4.32 kWh", "12.3", "78 %", "25 mV"):
            expect(page.locator("#tiles")).to_contain_text(text)
        expect(page.locator("#answer")).to_contain_text("charge until")
        healthy = page.locator("#state").evaluate("pill => getComputedStyle(pill).color")

        feed(node.on_message, fault("over_temperature", 2, detail="61 °C; trips at 60"))
        measure(21, 65)
        expect(page.locator("#fault-list h3")).to_have_text("Cell 2: too hot, now 65.0 °C")
        expect(page.locator("#fault-list")).to_contain_text("Stop charging")
        expect(page.locator("#status")).to_have_text("Cell 2: too hot. Charging is not allowed.")
        expect(page.locator("#state")).to_have_text("Fault")
        expect(page.locator("#state")).not_to_have_css("color", healthy)
        expect(page.locator("#answer")).not_to_contain_text("charge until")
        for place in (*lead, "#fault-list"):
            expect(page.locator(place)).to_be_in_viewport(ratio=1)
        expect(page.locator("#event-table")).to_contain_text("61 °C")
        assert not scrolls_sideways(page)

        page.fill("#cell", "99")
        expect(page.locator("#cell-problem")).to_have_text("Give a cell from 1 to 8.")
        expect(page.locator("#history-title")).to_have_text("History of cell 3")


def test_a_slow_sensor_starts_without_an_alarm(page):
    with dashboard() as node:
        feed(node.on_message, sample(0))
        node.clock.now = 29
        visit(page, node)
        expect(page.locator("#charge")).to_have_text("75 %")
        expect(page.locator("#banner")).to_be_hidden()
        node.clock.now = 101
        expect(page.locator("#banner")).to_contain_text("No measurement")


def test_without_a_launch_it_shows_the_stored_days_their_full_charges_and_outages(page, tmp_path):
    history = history_node(tmp_path)
    for seq in (*range(60), *range(66, 120)):
        messages = dated(seq, period_s=43_200)
        messages["pack/state"]["soc"][:] = 0.4 if seq % 2 else 1.0
        feed(history.on_message, messages)
    history.close()
    page.set_viewport_size(PHONE)
    with closing(start(DashboardNode, port=free_port(), state_dir=tmp_path)) as node:
        visit(page, node, plots=True)
        expect(page.locator("#banner")).to_contain_text("stored history, as of 2026-07-30 12:00")
        expect(page.locator("#answer")).to_contain_text("The usable capacity is about")
        expect(page.locator("#status")).not_to_contain_text("All is well")
        expect(page.locator("#event-table")).to_contain_text("for 3.5 days, until 2026-07-04")
        expect(page.locator("#history-plots")).to_contain_text("Resistance at 25 °C")
        *_, lowest, highest = traces(page, "history-plots-soc")
        assert highest["y"] == [100] * 30 + [None] + [100] * 27 and lowest["y"][0] == 40
        feed(node.on_message, dated(0, start_s=JUNE_S + 60 * 86_400))
        expect(page.locator("#state")).to_have_text("Live")


def test_a_phone_logs_in_under_a_prefix_and_a_wrong_password_shows_nothing(page, tmp_path):
    def log_in(password):
        page.fill("#password", password)
        page.click("text=Log in")

    save_password(tmp_path / "dashboard.password", "größer als 8")
    page.set_viewport_size(PHONE)
    with closing(start(DashboardNode, port=free_port(), lan=True, state_dir=tmp_path)) as node:
        play(node)
        visit(page, node, "home/battery")
        address = f"http://127.0.0.1:{node.params.port}/home/battery"
        log_in("something else")
        expect(page.get_by_role("alert")).to_have_text("Wrong password.")
        assert page.request.get(f"{address}/frame").status == 401 and not scrolls_sideways(page)
        log_in("größer als 8")
        expect(page.locator("#charge")).to_have_text("75 %")
        assert page.url == f"{address}/"
        page.context.clear_cookies()
        expect(page.locator("#password")).to_be_visible()


def test_a_bank_is_one_page_with_its_packs_beneath_it(page, tmp_path, monkeypatch):
    monkeypatch.setattr(pack_view, "STALE_S", 1e6)
    page.set_viewport_size(PHONE)
    with (
        closing(start_in_bank(HistoryNode, state_dir=tmp_path)) as history,
        closing(start_in_bank(DashboardNode, port=free_port())) as node,
    ):
        for seq in range(20):
            messages = bank_sample(seq) | {"right/pack/fault": fault()["pack/fault"]}
            messages["bank/state"].update(on_bus=[True, False], findings=["Check its cables."])
            for receiver in (history, node):
                feed(receiver.on_message, messages)
                receiver.on_tick()
        visit(page, node)
        expect(page.locator("#charge")).to_have_text("60 %")
        expect(page.locator("#status")).to_contain_text("Pack right · Cell 2: voltage too high")
        expect(page.locator("#answer")).to_contain_text("Check its cables.")
        expect(page.locator("#tiles")).to_contain_text("15.2 V")
        expect(page.locator("#cell-table")).to_be_hidden()
        assert not scrolls_sideways(page)
        page.click("#packs a:has-text('Off the bus')")
        expect(page.locator("#names")).to_contain_text("4 cells · right")
        expect(page.locator("#cell-table tbody tr")).to_have_count(4)
        page.go_back()
        expect(page.locator("#names")).to_have_text("2 packs")
    with closing(start(DashboardNode, port=free_port(), state_dir=tmp_path)) as node:
        visit(page, node)
        expect(page.locator("#state")).to_have_text("Stored")
        expect(page.locator("#charge")).to_have_text("60 %")
        expect(page.locator("#packs strong")).to_have_text(["75 %"] * 2)
        assert node.frame("all", 0, "")["history"]["current_a"] == pytest.approx([-1.0] * 4)
