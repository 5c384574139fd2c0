"""The report's quantities and dates, on a journal whose story is known."""

from batchpace.control import requests
from batchpace.model.orders import Order
from tests.analysis.test_report import follow, reported  # noqa: F401
from tests.control.followed import HOUR, START

PLANT = """
version: 1
follow: operator
units: {T1: {kind: tank}, T2: {kind: tank}, T3: {kind: tank}, CAN: {}, KEG: {}}
recipes:
  ale:
    steps:
      - {name: brew, units: {tank: 2h}, holds: true}
      - {name: can, units: {CAN: 1h}, share: 0.5}
      - {name: keg, after: [brew], units: {KEG: 1h}, share: 0.5}
"""


def test_it_counts_what_was_made_packaged_and_lost_and_judges_the_first_date(follow, reported, cli, tmp_path):  # noqa: F811
    orders = [Order("A", "ale", 60), Order("B", "ale", 30), Order("C", "ale", 10)]
    with follow(PLANT, orders) as plant:

        def ask(hour, request):
            plant.wait(max(0, START + hour * HOUR - plant.now))
            assert not plant.ask(request)

        def ran(order, step, unit, start, end):
            ask(end, requests.ReportStep(order, step, "ann", (unit,), START + start * HOUR, START + end * HOUR))

        for name, hour in (("A", 9), ("B", 5), ("B", 20), ("C", 90)):
            ask(0, requests.CommitOrder(name, "ann", START + hour * HOUR))
        ran("A", "brew", "T1", 0, 2)
        ran("B", "brew", "T2", 0, 2)
        ask(3, requests.SplitBatch("A", "A2", 10, "T3", "ann"))
        ask(3.5, requests.ChangeOrder(Order("A", "ale", 46, step_quantities=(("can", 30), ("keg", 15))), "ann"))
        ask(4, requests.DumpBatch("A2", "ann"))
        for order, start in (("A", 5), ("B", 7)):
            ran(order, "can", "CAN", start, start + 1)
            ran(order, "keg", "KEG", start, start + 1)
        plant.wait(hours=2)
    found = reported()
    packaged = {"can": 45, "keg": 30}
    assert found["products"] == [{"recipe": "ale", "batches": 2, "made": 76, "packaged": packaged, "lost": 4 + 10 + 1}]
    dates = [(each["order"], each["kept"], each["moved_to_s"] is None) for each in found["dates"]]
    assert dates == [("B", False, False), ("A", True, True)]
    assert "Dates given: 2. Kept: 1." in cli("report", tmp_path / "plant.journal").out
