import pytest

from batchpace.diagnostics import notes_to
from batchpace.files.inputs import Fetched
from batchpace.files.order_file import load_sheet
from batchpace.files.tables.options import TableOptions
from batchpace.model.errors import InputError
from batchpace.model.orders import Order, order_fault
from tests.cases import case
from tests.files.reading import refusal, unix


def orders(text, known=(), tell=lambda note: None, **options):
    plant, _, start = case("cellar")
    with notes_to(tell):
        return list(load_sheet(Fetched("o.csv", text.encode()), plant, start, TableOptions(**options), known).orders)


def test_every_column():
    text = "Order;Recipe;Qty;Release;Due date;Weight;After\n007;Pale;12,5;36h;17.03.2027 12:00;2;\nB;stout;;;;;007 X\n"
    assert orders(text, known=["X"]) == [
        Order("007", "pale", 12.5, unix("2027-03-02 12:00"), unix("2027-03-17 12:00"), 2),
        Order("B", "stout", after=("007", "X")),
    ]


@pytest.mark.parametrize(("after", "ids"), [("A, B 1", ("A", "B 1")), ("B 1", ("B 1",)), ("A;A", ("A",)), ("-", ())])
def test_ways_to_write_after(after, ids):
    assert orders(f'order,recipe,after\nA,pale,\nB 1,pale,\nC,pale,"{after}"\n')[2].after == ids


def test_all_faults_come_together_with_their_lines():
    text = "order,recipe,quantity,after\nA,pael,1,\nB,pale,-1,\n"
    text += "C,pale,1,D\nC,pale,1,D\nD,pale,1,C\n,pale,1,\nE,pale,1,DD\n"
    assert refusal(orders, text).replace("D, C, D", "C, D, C").splitlines() == [
        "o.csv:2: order A: unknown recipe 'pael'; did you mean 'pale'?",
        "o.csv:3: order B: its quantity must be between 0 and 1e+12, not -1",
        "o.csv:4: these orders each come after the next, in a circle: C, D, C",
        "o.csv:5: order C is already on line 4",
        "o.csv:7: the order has no id",
        "o.csv:8: after: unknown order 'DD'; did you mean 'D'?",
    ]


@pytest.mark.parametrize("heading", ["wieght", "quantiy", "deu", "Due by", "released", "afer", "BatchQuantity"])
def test_a_misspelt_optional_column_is_not_ignored(heading):
    text = f"order,recipe,{heading}\nA,pale,2\n"
    assert f"the column '{heading}' looks like" in refusal(orders, text)
    assert orders(text, ignore_columns=(heading,)) == [Order("A", "pale")]
    assert orders(text, columns={"weight": heading}) == [Order("A", "pale", weight=2)]


def test_other_columns_and_missing_quantities_are_mentioned():
    notes = []
    assert len(orders("order,recipe,quantity,customer\nA,pale,20,Ann\nB,pale,,Bo\n", tell=notes.append)) == 2
    assert notes == [
        "o.csv:1: columns not used: customer",
        "o.csv: these orders have no quantity, so they fit any unit: B",
    ]


def test_a_date_and_its_time_of_day_are_joined():
    found = orders("order,recipe,Due date,Due time\nA,pale,2027-03-17,14:30\nB,pale,,\n")
    assert [order.due for order in found] == [unix("2027-03-17 14:30"), None]


def test_a_duration_past_the_limit_is_refused_as_too_long():
    assert orders("order,recipe,due\nA,pale,3653d\n")[0].due is not None
    assert "longer than the limit of 10 years" in refusal(orders, "order,recipe,due\nA,pale,3654d\n")


def test_a_mass_is_not_taken_for_importance():
    assert "is a mass" in refusal(orders, "order,recipe,Weight (kg)\nA,pale,900\n")


def test_a_bad_first_order_is_not_taken_for_a_row_of_units():
    assert "o.csv:2: quantity 'twenty'" in refusal(orders, "order,recipe,quantity\nA,pale,twenty\n")
    assert orders("order,recipe,quantity\n,,hl\nA,pale,20\n") == [Order("A", "pale", 20)]


def test_an_order_too_large_for_any_unit_is_still_read():
    assert orders("order,recipe,quantity\nA,pale,900\n")[0].quantity == 900


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        (Order("ä" * 41, "pale"), "80 bytes"),
        (Order("A\nB", "pale"), "control character"),
        (Order("A", "pale", weight=float("nan")), "its weight"),
        (Order("A", "pale", due=float("inf")), "its due time"),
        (Order("A", "pale", after=("A",)), "after itself"),
        (Order("A", "pale", lot_step="brw"), "did you mean 'brew'?"),
    ],
)
def test_order_fault(order, cause):
    plant = case("cellar")[0]
    assert cause in order_fault(plant, order)
    assert order_fault(plant, Order("ä" * 40, "pale")) is None


@pytest.mark.parametrize("status", ["Closed", "CANCELLED", "canceled", "REL TECO", "Storniert", "9 - Completed"])
def test_closed_orders_are_left_out_whatever_else_their_rows_hold(status):
    notes = []
    text = f"Order No,Recipe,Due,Status,After\n1,retired,soon,{status},\n2,pale,,Released,1\n"
    assert orders(text, tell=notes.append) == [Order("2", "pale")]
    assert notes == [f"o.csv: closed and cancelled orders are not to be made (1 in all): 1 ({status})"]


@pytest.mark.parametrize("status", ["Partially delivered", "not completed", "REL PCNF", ""])
def test_an_order_that_is_not_yet_closed_is_open(status):
    assert orders(f"order,recipe,status\n1,pale,{status}\n") == [Order("1", "pale")]


@pytest.mark.parametrize("status", ["40", "Draft", "not yet"])
def test_an_unknown_status_is_refused_with_its_line(status):
    with pytest.raises(InputError, match=rf"o.csv:3: the status '{status}' may mean open, closed or cancelled"):
        orders(f"order,recipe,status\n0,pale,REL\n1,pale,{status}\n")


@pytest.mark.parametrize("due", ["Basic finish date", "Delivery date"])
def test_the_usual_headings_of_an_erp_need_no_mapping(due):
    text = f"Order,Material,Material description,Order quantity (GMEIN),Basic start date,{due}\n7,pale,Ale,20,1d,2d\n"
    assert orders(text) == orders("order,recipe,quantity,due\n7,pale,20,2d\n")


def test_the_batch_column_is_the_id_that_the_plant_shows():
    assert [order.batch for order in orders("order,recipe,Batch No\nA,pale,27-1\nB,pale,\n")] == ["27-1", None]
    assert orders("order,recipe,Batch size\nA,pale,20\n") == [Order("A", "pale")]
    assert "o.csv:3: orders A and B would both show" in refusal(orders, "order,recipe,batch\nA,pale,7\nB,pale,7\n")
