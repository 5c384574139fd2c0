"""Chromium drives the console of a cellar that people report on. The tests share it, and hold in any order."""

import re
from datetime import UTC, datetime, timedelta

import pytest

from tests.web.browsing import press, serious_findings
from tests.web.processes import BATCHPACE, TOKENS, alive, eventually, fetch, free_port, running

pytestmark = pytest.mark.tools
PLANT = """
version: 1
name: Cellar
follow: operator
objective: {completion: 1, tardiness: 5}
control: {budget: 0.1s}
units:
  K: {capacity: 50}
  T1: {kind: tank, capacity: 20}
  T2: {kind: tank, capacity: 50}
  T3: {kind: tank, capacity: 50}
  CASK: {}
  VAT: {}
  JAR: {}
  URN: {}
  POT: {changeover: rinse}
  KILN: {batches: 2}
  PRESS: {maintenance: [{name: greasing, duration: 1h, from: 2026-01-01, to: 2126-01-01}]}
resources: {hose: 1}
materials: {fruit: {stock: 10}}
changeovers: {rinse: {same: {time: 1h}, other: {time: 1h}, needs: {hose: 1}}}
recipes:
  pale:
    steps:
      - {name: boil, units: {K: 3h}, holds: true}
      - {name: ferment, units: {tank: 2d}}
  sour:
    steps:
      - {name: age, units: {CASK: 1d}, holds: true}
      - {name: rest, same_unit: true, duration: 2h}
  cider:
    steps:
      - name: ferment
        units: {VAT: 2d}
        model: {kind: first_order, signal: gravity, initial: 12, done_at: 3, noise: 0.05, batch_spread: 0.1}
  tea:
    steps:
      - {name: draw, units: {URN: 1h}}
  jam:
    steps:
      - {name: cook, units: {POT: 1h}, uses: {fruit: 1}}
  malt:
    steps:
      - {name: roast, units: {KILN: 1h}, load: dark}
  mead:
    steps:
      - {name: steep, units: {JAR: 1d}}
"""
SOLVED = re.compile(r'_count{outcome="(feasible|optimal)"} [1-9]')
ORDERS = "order,recipe,quantity,due\n" + "".join(f"P{n},pale,10,9d\n" for n in range(1, 5))
ORDERS += "S1,sour,,\nC1,cider,,\nM1,mead,,\nM2,mead,,\nLATE,pale,10,1h\nJ1,jam,2,\nJ2,jam,2,\nK1,malt,,\nK2,malt,,\n"


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("cellar"), free_port()
    (folder / "plant.yaml").write_text(PLANT)
    (folder / "orders.csv").write_text(ORDERS)
    command = [
        *BATCHPACE,
        "run",
        folder / "plant.yaml",
        "--orders",
        folder / "orders.csv",
        "--listen",
        f"127.0.0.1:{port}",
    ]
    with running(command, folder / "log", **TOKENS) as process:
        url = f"http://127.0.0.1:{port}/"
        eventually(lambda: alive(process, folder / "log") and SOLVED.search(fetch(f"{url}metrics")))
        yield url


def step_of(url, order, step):
    return next(s for s in fetch(f"{url}api/v1/state")["steps"] if (s["order"], s["step"]) == (order, step))


def hours_from_now(hours):
    return f"{datetime.now(UTC) + timedelta(hours=hours):%Y-%m-%dT%H:%M}"


def test_one_press_starts_a_load_and_one_ends_it(page, url, expect):
    todo, card = page.locator("#starts li:not([inert])"), page.locator(".card[aria-label=KILN]")
    row = todo.filter(has_text=re.compile(r"K\d \+ K\d roast"))
    row.get_by_role("button", name="Start K").click()
    expect(page.locator("#toast")).to_contain_text("started in KILN")
    assert [step_of(url, name, "roast")["state"] for name in ("K1", "K2")] == ["running"] * 2
    press(page, "Undo")
    eventually(lambda: [step_of(url, name, "roast")["state"] for name in ("K1", "K2")] == ["planned"] * 2, 20)
    row.filter(has_text="Start now").get_by_role("button", name="Start K").click()
    press(page, "Units")
    expect(card).to_contain_text(re.compile(r"K\d malt.*K\d malt"))
    assert serious_findings(page) == []
    press(card, "Done")
    eventually(lambda: [fetch(f"{url}api/v1/orders/{name}")["state"] for name in ("K1", "K2")] == ["finished"] * 2, 20)


def test_maintenance_is_a_task_and_shows_on_its_unit(page, url, expect):
    press(page.locator("#starts"), "Start PRESS greasing 2026-01-01 maintenance")
    expect(page.locator("#toast")).to_contain_text("was reported")
    press(page, "Units")
    expect(page.locator(".card[aria-label=PRESS]")).to_contain_text("Being maintained: PRESS greasing")
    assert "greasing" not in fetch(f"{url}api/v1/dates.csv")


def test_an_operator_starts_corrects_and_finishes_a_batch_on_a_phone(page, url, expect):
    page.set_viewport_size({"width": 360, "height": 700})
    todo = page.locator("#starts")
    press(todo, "Start S1 age")
    expect(page.locator("#toast")).to_contain_text("S1 age was reported: on CASK, started")
    press(page, "Undo")
    expect(page.locator("#toast")).to_contain_text("was withdrawn")

    todo.locator("li:not([inert])").get_by_role("button", name="Earlier S1 age").click()
    page.get_by_label("Started").fill(hours_from_now(-20))
    page.get_by_label("Done", exact=True).fill(hours_from_now(-21))
    press(page, "Save the report")
    expect(page.locator("dialog .error")).to_contain_text("before it starts")
    page.get_by_label("Done", exact=True).fill("")
    press(page, "Save the report")
    for name in ("Done S1 age", "Start S1 rest", "Done S1 rest"):
        todo.locator("li:not([inert])").get_by_role("button", name=name).click()
        expect(page.locator("#toast")).to_contain_text(f"S1 {name.split()[-1]} was reported")
    eventually(lambda: fetch(f"{url}api/v1/orders/S1")["state"] == "finished", 30)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert serious_findings(page) == []


def test_a_sample_is_refused_set_aside_or_used_and_can_be_withdrawn(page, url, expect):
    fetch(f"{url}api/v1/orders/C1/steps/ferment/report", {"started": hours_from_now(-24)}, "PUT")
    press(page.locator("#book"), "C1")

    def enter(value):
        page.locator("dialog").get_by_label("gravity").fill(value)
        press(page, "Enter the sample")

    press(page, "Lab sample")
    expect(page.locator("dialog")).to_contain_text(re.compile(r"From -0.15 to \d+"))
    enter("-5")
    expect(page.locator("dialog .error")).to_contain_text("must be a number from -0.15")
    enter("6.8")
    expect(page.locator("#toast")).to_contain_text(re.compile("predicted end is now .* later"))
    press(page, "Lab sample")
    enter("20")
    expect(page.locator("#toast")).to_contain_text("set the sample aside")
    expect(page.locator("#alarms")).to_contain_text("contradicts")
    press(page, "Withdraw the sample 20")
    press(page, "Withdraw it")
    expect(page.locator("#alarms")).not_to_contain_text("contradicts")


def test_a_stale_change_is_refused_and_the_difference_is_shown(page, url, expect):
    press(page.locator("#book"), "P2")
    press(page, "Change")
    page.get_by_label("Weight").fill("3")
    fetch(f"{url}api/v1/orders/P2", {"recipe": "pale", "quantity": 15}, "PUT")
    press(page, "Save")
    expect(page.locator("dialog .caution tr", has_text="Quantity")).to_have_text("Quantity1015")
    assert fetch(f"{url}api/v1/orders/P2")["weight"] == 1
    press(page, "Save")
    expect(page.locator("#toast")).to_have_text("P2 was changed: weight from 1 to 3")


def test_enter_does_what_the_field_is_for(page, url, expect):
    for hours in (5, 7):
        page.locator(".unit", has_text="T1").click()
        page.get_by_label("Out of service until").fill(hours_from_now(hours))
        page.keyboard.press("Enter")
        expect(page.locator("#toast")).to_contain_text(f"{hours_from_now(hours)[-5:-3]}:")
        expect(page.locator(".unit", has_text="T1")).to_contain_text("out of service")
    fetch(f"{url}api/v1/units/T1/outage", method="DELETE")

    press(page, "Add order")
    page.get_by_label("Order", exact=True).fill("TRIED")
    press(page, "What if?")
    expect(page.locator(".result")).to_contain_text("Finished")
    page.get_by_label("Weight").fill("9")
    page.keyboard.press("Enter")
    expect(page.locator(".result")).to_contain_text("Finished")
    assert serious_findings(page) == []
    assert "TRIED" not in [order["id"] for order in fetch(f"{url}api/v1/orders")["orders"]]


def test_an_import_is_previewed_and_its_columns_are_mapped(page, url, expect):
    press(page, "Import")
    content = b"order,recipe,customer\nI1,pale,Ann\n"
    page.get_by_label("CSV file").set_input_files({"name": "own.csv", "mimeType": "text/csv", "buffer": content})
    expect(page.locator(".result .caution")).to_contain_text("Not read: customer")
    expect(page.locator(".result .note")).to_have_count(0)
    content = b"Auftrag;Sorte;Menge;Termin\nI1;pale;12,5;03/04/2099\n"
    page.get_by_label("CSV file").set_input_files({"name": "erp.csv", "mimeType": "text/csv", "buffer": content})
    expect(page.locator(".result .caution")).to_contain_text("Not read: Auftrag, Sorte, Menge, Termin")
    for column, heading in {"order": "Auftrag", "recipe": "Sorte", "quantity": "Menge", "due": "Termin"}.items():
        page.get_by_label(f"Column for {column}").select_option(heading)
    expect(page.locator(".result .error")).to_contain_text("dates: day-first")
    expect(page.locator(".result .error")).not_to_contain_text("--")
    page.get_by_label("Dates").select_option("day-first")
    expect(page.locator(".result tbody")).to_contain_text(re.compile(r"I1pale12.5.*3 Apr"))
    assert serious_findings(page) == []
    press(page, "Import the file")
    expect(page.locator("#batch h2")).to_have_text("I1")
    assert fetch(f"{url}api/v1/orders/I1")["due"].startswith("2099-04-03")


def test_a_dragged_step_is_tried_and_then_pinned_or_dropped(page, url, expect):
    press(page, "Whole plan")
    for answer in ("Drop it", "Pin the step"):
        target = "T2" if step_of(url, "P3", "ferment")["units"] != ["T2"] else "T3"
        page.locator(".bar[data-order=P3][data-step=ferment] .body").hover(force=True)
        bar = page.locator(".bar[data-order=P3][data-step=ferment] .body").bounding_box()
        page.mouse.down()
        page.mouse.move(
            bar["x"] + bar["width"] / 2, page.locator(".unit", has_text=target).bounding_box()["y"] + 20, steps=3
        )
        page.mouse.up()
        expect(page.locator(".result")).to_contain_text(f"ferment on {target}")
        assert step_of(url, "P3", "ferment")["pin"] is None
        press(page, answer)
    expect(page.locator("#toast")).to_contain_text(f"P3 ferment was pinned to {target}")


def test_an_impossible_pin_gives_its_cause(page, url, expect):
    press(page.locator("#book"), "P4")
    page.locator(".route button", has_text="ferment").click()
    press(page, "Pin")
    page.locator("dialog").get_by_label("Start").fill(hours_from_now(1))
    press(page, "Pin the step")
    expect(page.locator("#toast .warning")).to_contain_text(re.compile("misses its pin by .*: .* until "))
    fetch(f"{url}api/v1/orders/P4/steps/ferment/pin", method="DELETE")


def test_a_cancelled_batch_leaves_dates_unknown_until_somebody_says_when_it_is_out(page, url, expect):
    fetch(f"{url}api/v1/orders/M1/steps/steep/report", {"started": hours_from_now(-1)}, "PUT")
    press(page.locator("#book"), "M1")
    expect(page.locator(".route .running")).to_have_count(1)
    press(page, "Cancel order")
    press(page, "Cancel the order")
    expect(page.locator("#book tr", has_text="M2")).to_contain_text("unknown")
    press(page, "Empty at…")
    page.get_by_label("JAR will be empty at").fill(soon := hours_from_now(2))
    press(page, "Save")
    eventually(lambda: step_of(url, "M2", "steep")["start"].startswith(soon), 30)
    expect(page.locator("#book tr", has_text="M2")).not_to_contain_text("unknown")
    press(page.locator("#starts"), "Emptied M1 steep")
    eventually(lambda: step_of(url, "M1", "steep")["left"], 30)
    expect(page.locator("#starts li", has_text="M2").last).to_contain_text("Start now")

    press(page, "Add order")
    page.get_by_label("Order", exact=True).fill("M1")
    press(page, "Add to the plan")
    expect(page.locator("dialog .error")).to_contain_text("an id is never used twice")


def test_the_late_orders_are_counted_on_first_sight_and_listed_with_their_reasons(page, expect):
    expect(page.locator("#glance")).to_contain_text(re.compile(r"Do next Now: Start .*Late orders 1 of"))
    page.locator("#glance button", has_text="Late orders").click()
    expect(page.locator("#book tbody th")).to_have_text(["LATE"])
    expect(page.locator("#book tbody")).to_contain_text("late with no wait at all")
    assert serious_findings(page) == []


def test_a_drift_is_shown_and_its_refit_is_adopted_and_undone(page, url, expect):
    for n in range(5):
        fetch(f"{url}api/v1/orders", {"orders": [{"id": f"T{n}", "recipe": "tea"}]}, "POST")
        times = {"started": -3 * n - 3, "ended": -3 * n - 1, "left": -3 * n - 1}
        report = {name: hours_from_now(hours) for name, hours in times.items()}
        fetch(f"{url}api/v1/orders/T{n}/steps/draw/report", {"units": ["URN"], **report}, "PUT")
    press(page.locator("#alarms"), "Re-fit tea/draw")
    expect(page.locator("dialog")).to_contain_text("took 2 times as long")
    press(page, "Adopt the re-fit")
    expect(page.locator("#alarms")).not_to_contain_text("tea/draw")
    press(page, "Predictions")
    expect(page.locator("dialog tr", has_text="tea/draw")).to_contain_text("× 2")
    assert serious_findings(page) == []
    press(page.locator("dialog"), "Re-fit tea/draw")
    press(page, "Undo the re-fit")
    expect(page.locator("#alarms")).to_contain_text("tea/draw took 100% more time")


def test_an_operator_counts_stock_and_reports_a_cleaning(page, url, expect):
    cooked = {"started": hours_from_now(-2), "ended": hours_from_now(-1)}
    fetch(f"{url}api/v1/orders/J1/steps/cook/report", cooked, "PUT")
    page.locator("button.supply", has_text="fruit").click()
    press(page, "Continue")
    page.get_by_label("In stock").fill("7")
    press(page, "Save the count")
    expect(page.locator("button.supply", has_text="fruit")).to_have_text("fruit 7")
    row = page.locator("#starts li:not([inert])", has_text=re.compile("[Cc]lean.*POT|POT.*[Cc]lean")).first
    row.get_by_role("button", name="Start").click()
    expect(page.locator("#toast")).to_contain_text("The cleaning of POT was reported: started")
    row.get_by_role("button", name="Done").click()
    expect(page.locator("#toast")).to_contain_text("ended")
