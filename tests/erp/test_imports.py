"""A sheet against the book, in virtual time."""

from datetime import datetime

import pytest

from batchpace.control.requests import (
    AddOrders,
    CancelOrder,
    ImportOrders,
    ImportSupplies,
    KeepOrder,
    ReportStep,
    SetDelivery,
    SplitBatch,
)
from batchpace.diagnostics import notes_to
from batchpace.files.inputs import Fetched
from batchpace.files.order_file import load_sheet
from batchpace.files.sources import parse_counts, parse_deliveries
from batchpace.files.tables.options import NO_OPTIONS
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from tests.control.rig import Rig

PLANT = """
version: 1
follow: operator
objective: {tardiness: 1}
materials: {malt: {stock: 1000}}
units: {T1: {kind: tank, capacity: 40}, T2: {kind: tank, capacity: 40}}
recipes:
  ale: {steps: [{name: brew, units: {tank: 2d}, uses: {malt: 1}}]}
erp: {names: {"100234": ale, M-1: malt}, statuses: {"40": closed}}
"""
HEADINGS = "order,recipe,quantity,due,status\n"
ROWS = [f"{name},ale,20,2027-04-01,REL\n" for name in "ABCDEFGH"]


class Site(Rig):
    def __init__(self, **how):
        super().__init__(PLANT)
        self.how = {"known": "update", "cancel_missing": True} | how
        assert not self.take(ROWS).error

    def take(self, rows, headings=HEADINGS, **how):
        now, known = datetime.fromtimestamp(self.start, self.plant.zone), self.controller.known_orders
        sheet = load_sheet(Fetched("erp.csv", "".join([headings, *rows]).encode()), self.plant, now, known=known)
        return self.ask(ImportOrders(sheet, "erp.csv", "ann", **self.how | how))

    def supply(self, kind, text):
        parse = parse_counts if kind == "stock" else parse_deliveries
        rows = parse(Fetched("erp.csv", text.encode()), self.plant, datetime.now(self.plant.zone), NO_OPTIONS)
        assert not self.ask(ImportSupplies(kind, tuple(rows), self.controller.now, "ERP")).error
        return self.malt()

    def malt(self):
        return self.controller.stock(self.controller.view())["malt"]

    def begin(self, name):
        assert not self.ask(ReportStep(name, "brew", "ann", ("T1",), self.controller.now)).error

    def order(self, name):
        return self.controller.view().orders[name].order

    def ended(self):
        return {name: each.state for name, each in self.controller.view().orders.items() if each.state != "open"}

    def questions(self):
        return {subject: text for (kind, subject), text in self.alarms().items() if kind == "erp"}


def awaited(material):
    return {each.name for each in material.deliveries if not each.received}


def test_an_import_changes_closes_and_cancels_and_a_row_that_comes_back_opens_its_order_again():
    site = Site()
    site.take(["A,100234,15,2027-04-01,REL\n", "B,ale,20,,40\n", "C,ale,20,,REL DLFL\n", *ROWS[4:]])
    assert (site.order("A").quantity, site.ended()) == (15, {"B": "closed", "C": "cancelled", "D": "cancelled"})
    assert {step.order for step in site.controller.view().plan} == set("AEFGH")
    site.ask(CancelOrder("E", "ann"))
    site.restart()
    site.take(ROWS)
    assert site.ended() == {"E": "cancelled"}
    assert {step.order for step in site.controller.view().plan} == set("ABCDFGH")


@pytest.mark.parametrize("followed", [False, True])
def test_a_sheet_that_is_cut_anywhere_in_a_line_cancels_nothing(followed):
    site, text = Site(followed=followed), "".join(ROWS)
    cuts = [cut for cut in range(len(text) - len(ROWS[-1]) + followed * -1) if followed or text[cut - 1] != "\n"]
    for cut in [0, *cuts]:
        try:
            site.take([text[:cut]])
        except InputError:
            continue
        assert (site.ended(), {site.order(name).quantity for name in "ABCDEFGH"}) == ({}, {20})
    assert "no rows" in site.take([], confirm=True).error


def test_more_than_a_quarter_is_cancelled_only_when_a_person_confirms():
    site = Site()
    assert "would cancel 3 of 8" in site.take(ROWS[3:]).error
    assert site.ended() == {}
    site.take(ROWS[3:], confirm=True)
    assert list(site.ended()) == list("ABC")


def test_an_order_that_has_begun_is_put_to_a_person_once():
    site = Site()
    site.begin("A")
    site.take(ROWS[1:])
    site.restart()
    assert (site.ended(), list(site.questions())) == ({}, ["A"])
    site.ask(KeepOrder("A", "ann"))
    site.take(ROWS[1:])
    assert site.questions() == {}
    site.take(["A,ale,30,2027-05-01,REL\n", *ROWS[1:]])
    assert "quantity from 20 to 30" in site.questions()["A"]
    assert (site.order("A").quantity, site.order("A").due) == (20, site.order("B").due + 30 * 86400)


def test_a_split_is_not_undone_and_its_part_is_not_missed():
    site = Site()
    site.begin("A")
    assert not site.ask(SplitBatch("A", "A2", 5, "T2", "ann")).error
    assert site.take(ROWS).done == "erp.csv changes nothing"
    assert (site.order("A").quantity, site.questions()) == (15, {})


def test_a_source_touches_only_its_own_orders_and_the_columns_that_it_has():
    site = Site(followed=True)
    site.ask(AddOrders((Order("own", "ale", 10, after=("A",)), Order("twin", "ale", 10)), "ann"))
    site.take([f"{name},ale,30\n" for name in [*"CDEFGH", "twin"]], "order,recipe,quantity\n")
    assert site.ended() == {"B": "cancelled"}
    assert site.questions().keys() == {"A", "twin"}
    assert (site.order("twin").quantity, site.order("C").quantity, site.order("C").due) == (10, 30, site.order("A").due)


def test_a_plain_import_says_that_a_cancelled_order_stays():
    site = Site(known="keep", cancel_missing=False)
    reply = site.take(["A,ale,20,2027-04-01,Cancelled\n"])
    assert (site.ended(), reply.warnings[0][:12]) == ({}, "A stays open")


def test_the_same_count_does_not_undo_what_steps_have_used_since():
    site, table = Site(), "Material,Unrestricted\nM-1,300\nmalt,200\nlabels,9\n"
    assert site.supply("stock", table).quantity == 500
    site.run_to(1)
    site.begin("A")
    site.restart()
    assert site.supply("stock", table).quantity == 480
    assert site.supply("stock", "material,quantity\nmalt,470\n").quantity == 470


def test_deliveries_move_come_and_go_and_those_of_people_stay():
    site, headings = Site(), "Purchase order,Material,Quantity,Delivery date,Status\n"
    site.ask(SetDelivery("malt", "own", (site.start + 9e5, 7), "ann"))
    rows = "old,malt,999,2027-01-05,Received\nP1,malt,50,2027-03-02,Open\nP2,malt,60,2027-03-20,Open\n"
    assert awaited(site.supply("deliveries", headings + rows)) == {"own", "P1", "P2"}
    site.run_to(48)
    assert site.supply("deliveries", headings + rows).quantity == 1000
    malt = site.supply("deliveries", headings + "P1,malt,45,2027-03-02,Received\n")
    assert (malt.quantity, awaited(malt)) == (1045, {"own"})


def test_an_order_that_opens_again_keeps_what_the_sheet_has_no_column_for():
    site = Site()
    rows = ["A,ale,9,2027-05-01,B C\n", "B,ale,1,,\n", "C,ale,1,,\n"]
    assert not site.take(rows, "order,recipe,weight,latest_end,after\n", cancel_missing=False).error
    latest_end = site.order("A").latest_end
    assert not site.take(ROWS[3:], confirm=True).error
    assert not site.take([*ROWS[:2], *ROWS[3:]]).error
    assert (site.ended(), site.order("A").weight, site.order("A").after) == ({"C": "cancelled"}, 9, ("B",))
    assert site.order("A").latest_end == latest_end > site.start


def test_an_order_with_an_open_row_and_a_closed_one_is_not_said_to_be_left_out():
    site, notes = Site(), []
    text = HEADINGS + ROWS[0] + "A,ale,5,,TECO\nB,ale,5,,TECO\n"
    with notes_to(notes.append):
        sheet = load_sheet(Fetched("erp.csv", text.encode()), site.plant, datetime.now(site.plant.zone))
    assert ([order.id for order in sheet.orders], sheet.ended) == (["A"], {"B": "closed"})
    assert notes[0].endswith("(2 in all): A (TECO, but open on another row), B (TECO)")


@pytest.mark.parametrize("by_person", [False, True])
@pytest.mark.parametrize("is_listed_early", [False, True])
def test_a_line_of_a_purchase_order_still_comes_after_an_earlier_one_has_left_the_list(by_person, is_listed_early):
    site, headings = Site(), "PO,Material,Quantity,Delivery date,Status\n"
    first, second = "P1,malt,50,2027-03-02,Open\n", "P1,malt,50,2027-03-04,Open\n"
    early = second * is_listed_early
    site.supply("deliveries", headings + first + early)
    site.run_to(30)
    if by_person:
        site.ask(SetDelivery("malt", "P1", (site.controller.now, 50), "ann"))
    else:
        site.supply("deliveries", headings + first.replace("Open", "Received") + early)
    malt = site.supply("deliveries", headings + second)
    assert (malt.quantity, awaited(malt)) == (1050, {"P1-2"})
    assert awaited(site.supply("deliveries", headings + "P1,malt,50,2027-03-03,Open\n")) == {"P1-2"}
    site.run_to(60)
    for _ in range(2):
        malt = site.supply("deliveries", headings + "P1,malt,45,2027-03-03 06:00,Received\n")
        assert (malt.quantity, awaited(malt)) == (1095, set())
