"""Headless Chromium drives the page against a running demo. The tests share it, and hold in any order."""

import re

import pytest

from tests.web.browsing import press, serious_findings, sign_in
from tests.web.processes import OPERATOR, VIEWER, eventually, fetch, paused_demo

pytestmark = pytest.mark.tools


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    with paused_demo(tmp_path_factory.mktemp("demo")) as url:
        yield url


def steps(url, **wanted):
    return [step for step in fetch(f"{url}api/v1/plan")["steps"] if wanted.items() <= step.items()]


def last_waiting(url):
    return steps(url, state="planned", step="premix")[-1]["order"]


def test_a_rush_order_is_tried_and_then_added(page, url, expect):
    press(page, "Add order")
    page.get_by_label("Order", exact=True).fill("RUSH")
    page.get_by_label("Weight").fill("20")
    page.get_by_label("Due").fill("2027-03-02T09:30")
    press(page, "What if?")
    expect(page.locator(".result")).to_contain_text(re.compile(r"Finished \w+ \d+ Mar.*other orders would move"))
    expect(page.locator(".result")).to_contain_text(re.compile(r"Can be promised for .* on time is .?\d+%"))
    assert steps(url, order="RUSH") == []

    press(page, "Add to the plan")
    press(page, "Whole plan")  # Lateness costs nothing in this plant, so the order may end beyond the window.
    expect(page.locator(".bar[data-order=RUSH]")).to_have_count(3)
    assert fetch(f"{url}api/v1/orders/RUSH")["due"] == "2027-03-02T09:30:00+00:00"
    press(page, "Audit trail")
    expect(page.locator("#book tr", has_text="anna").filter(has_text="RUSH was added")).to_have_count(1)


def test_the_printed_link_signs_in_and_leaves_no_token_in_the_address(stranger, url, expect):
    stranger.goto(f"{url}#token={OPERATOR}")
    expect(stranger.locator("header")).to_contain_text("Sign out anna")
    assert stranger.url == url


def test_a_start_waits_for_approval(page, url, expect):
    page.get_by_role("button", name="Mode:").click()
    page.get_by_label("Mode", exact=True).select_option("advise")
    press(page, "Set the mode")
    expect(page.locator("header")).to_contain_text("Mode: advise")
    press(page, "Run")
    approve = page.locator("#starts").get_by_role("button", name="Approve").first
    approve.wait_for()
    press(page, "Pause")
    _, order, step = approve.get_attribute("aria-label").split()
    assert steps(url, order=order, step=step)[0]["state"] == "planned"

    assert serious_findings(page) == []
    box = approve.bounding_box()
    page.mouse.click(box["x"] + 9, box["y"] + 9)
    expect(page.locator(f".bar.running[data-order='{order}'][data-step={step}]")).to_have_count(1)
    page.mouse.click(box["x"] + 9, box["y"] + 9)
    lines = fetch(f"{url}api/v1/audit?kind=request")["lines"]
    assert sum("was approved" in line["text"] for line in lines) == 1


def test_the_plan_goes_around_a_broken_unit(page, url, expect):
    assert steps(url, state="planned", units=["PM2"])
    page.get_by_label("Unit to disturb").select_option("PM2")
    press(page, "Break it")
    expect(page.locator("#alarms")).to_contain_text("PM2 is held")
    expect(page.locator("#reasons")).to_contain_text("PM2 is held, so ")
    page.locator(".unit", has_text="PM2").click()
    press(page, "Return to service")
    expect(page.locator("dialog .error")).to_contain_text("PM2 is held. That has to be put right at the plant")
    press(page, "Close")
    assert steps(url, state="planned", units=["PM2"]) == []

    press(page, "Repair it")
    expect(page.locator("#alarms")).not_to_contain_text("PM2 is held")
    eventually(lambda: steps(url, state="planned", units=["PM2"]))


def test_a_running_batch_shows_its_forecast_and_takes_a_sample_and_is_discarded(page, url, expect):
    order = steps(url, state="running", step="react")[0]["order"]
    press(page.locator("#book"), order)
    expect(page.locator("#batch h2")).to_have_text(order)
    expect(page.locator(".trend .fan")).to_have_attribute("points", re.compile(r"^\d[\d., ]{100}"))
    press(page, "Lab sample")
    page.locator("dialog").get_by_label("monomer").fill("95")
    press(page, "Enter the sample")
    expect(page.locator(".trend .samples")).to_have_attribute("d", re.compile("^M"))

    press(page, "Cancel order")
    press(page, "Cancel the order")
    eventually(lambda: order not in [unit["order"] for unit in fetch(f"{url}api/v1/state")["units"]], 60)


def test_a_planner_pins_a_step_changes_an_order_and_takes_a_unit_out(page, url, expect):
    order = last_waiting(url)
    press(page.locator("#book"), order)
    page.locator(".route button", has_text="react").click()
    press(page, "Pin")
    page.locator("dialog").get_by_label("Unit").select_option("R3")
    press(page, "Pin the step")
    expect(page.locator(".route button", has_text="react")).to_contain_text("R3")
    eventually(lambda: steps(url, order=order, pin={"units": ["R3"], "start": None}), 60)

    press(page, "Change")
    page.get_by_label("Due").fill("2027-03-01T01:00")
    press(page, "Save")
    expect(page.locator("#batch .heading")).to_contain_text("late")

    page.locator(".unit", has_text="R1").click()
    press(page, "Take out of service")
    page.locator(".unit", has_text="out of service").click()
    press(page, "Return to service")
    expect(page.locator(".unit", has_text="out of service")).to_have_count(0)


def test_an_import_names_its_bad_line_and_markup_stays_text(page, expect):
    name = "<img src=x onerror=alert(1)>/?#{}"

    def upload(recipe):
        content = f"order;recipe\n{name};{recipe}\n".encode()
        page.get_by_label("CSV file").set_input_files({"name": "new.csv", "mimeType": "text/csv", "buffer": content})

    press(page, "Import")
    upload("ambr")
    expect(page.locator(".error")).to_contain_text("new.csv:2: ")
    upload("amber")
    expect(page.locator(".result h3")).to_have_text("1 order")
    press(page, "Import the file")
    press(page.locator("#book"), name)
    expect(page.locator(".bar.chosen title")).to_contain_text(name)
    assert page.locator("main img").count() == 0
    press(page, "Cancel order")
    press(page, "Cancel the order")
    expect(page.locator("#batch .heading")).to_contain_text("cancelled")


def test_the_keyboard_follows_batches_and_a_refresh_keeps_focus_and_forms(page, url, expect):
    page.locator(".chart").focus()
    page.keyboard.press("ArrowRight")
    first = page.locator(".spoken").filter(has_text=" on ").inner_text()
    page.keyboard.press("ArrowDown")
    expect(page.locator(".spoken")).not_to_have_text(first)
    page.keyboard.press("Shift+ArrowRight")
    expect(page.get_by_role("button", name="Now", exact=True)).to_have_attribute("aria-pressed", "false")
    expect(page.locator(".chart")).to_be_focused()

    press(page, "Add order")
    page.keyboard.type("half-typ")
    fetch(f"{url}api/v1/orders", {"orders": [{"id": "meanwhile", "recipe": "clear"}]})
    expect(page.locator("#book")).to_contain_text("meanwhile")
    page.keyboard.type("ed")
    expect(page.get_by_label("Order", exact=True)).to_have_value("half-typed")


def test_the_schedule_pans_by_dragging_zooms_by_the_wheel_and_follows_a_clicked_bar(page, expect):
    def now_x():
        return float(page.locator(".chart line.now").get_attribute("x1"))

    chart, before = page.locator(".chart").bounding_box(), now_x()
    page.mouse.move(chart["x"] + 600, chart["y"] + 2)
    page.mouse.down()
    page.mouse.move(chart["x"] + 700, chart["y"] + 2, steps=2)
    page.mouse.up()
    eventually(lambda: now_x() == pytest.approx(before + 100, abs=2), 30)
    assert page.locator(".bar.chosen").count() == 0
    page.keyboard.down("Control")
    page.mouse.wheel(0, 40)
    page.keyboard.up("Control")
    eventually(lambda: now_x() > before + 150, 30)
    bar = page.locator(".bar.planned[data-step=react]").first
    bar.locator(".body").click(force=True)
    expect(page.locator("#batch h2")).to_have_text(bar.get_attribute("data-order"))


def test_paper_shows_the_shift_list_on_the_plants_clock(page, url, expect):
    page.evaluate("() => dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    expect(page.locator("main")).to_be_hidden()
    running = steps(url, state="running")[0]["order"]
    expect(page.locator("#shift-list")).to_contain_text(re.compile(f"To start.*Running.*{running}"))
    page.emulate_media(media="screen")
    eventually(lambda: page.locator(".clock strong").inner_text() == fetch(f"{url}api/v1/plan")["now"][11:16], 60)


def test_the_axis_follows_a_change_of_clocks(page):
    labels = page.evaluate(
        """async () => {
          const time = await import("./static/time.js");
          time.setZone("Europe/Amsterdam");
          const at = Date.parse("2027-03-27T12:00Z"), days = time.ticks(at, at + 2 * time.DAY, time.DAY);
          return [days.map(time.full), (days[2] - days[1]) / time.HOUR];
        }"""
    )
    assert labels == [["Sat 27 Mar 00:00", "Sun 28 Mar 00:00", "Mon 29 Mar 00:00"], 23]


def test_a_page_that_loses_the_agent_says_so_and_recovers(page, expect):
    page.context.set_offline(True)
    expect(page.locator("#banner")).to_contain_text("is not live")
    expect(page.get_by_role("button", name="Add order")).to_be_disabled()
    page.evaluate("() => dispatchEvent(new Event('beforeprint'))")
    expect(page.locator("#shift-list")).to_contain_text("NOT LIVE")
    page.context.set_offline(False)
    expect(page.locator("#banner")).to_be_empty()


def test_a_wrong_token_is_refused_and_a_viewer_only_looks(stranger, expect):
    stranger.get_by_label("Token").wait_for()
    for _ in range(3):
        stranger.keyboard.press("Escape")
    sign_in(stranger, "not-one-of-the-tokens")
    expect(stranger.locator(".error")).to_contain_text("not valid")
    sign_in(stranger, VIEWER)
    expect(stranger.get_by_role("heading", name="Resin line")).to_be_visible()
    expect(stranger.get_by_role("button", name="Add order")).to_be_disabled()


def test_the_report_opens_and_says_why_a_period_has_none(page, expect):
    press(page, "Report")
    expect(page.get_by_role("img", name="Each unit's time")).to_be_visible()
    expect(page.locator("main table").first).to_have_css("border-collapse", "collapse")
    assert serious_findings(page) == []
    with page.expect_download() as saving:
        press(page, "Save")
    assert "What each unit did" in saving.value.path().read_text(encoding="utf-8")
    page.get_by_label("From", exact=True).fill("2040-01-01T00:00")
    press(page, "Show")
    expect(page.get_by_role("status")).to_contain_text("the journal runs from")
