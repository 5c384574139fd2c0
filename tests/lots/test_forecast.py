import json

import numpy as np
import pytest

from batchpace.lots.forecasting.elman import Network
from batchpace.lots.forecasting.forecast import forecast
from tests.lots.plasticiser import FILES


def test_the_gradient_matches_finite_differences():
    rng, network = np.random.default_rng(0), Network(series=3, nodes=4)
    weights, rows = rng.normal(0, 0.7, network.size), rng.random((9, 3))

    def loss(at):
        return network.gradient(at, rows, rows[1:7])[0]

    differences = [(loss(weights + nudge) - loss(weights - nudge)) / 2e-6 for nudge in 1e-6 * np.eye(network.size)]
    assert network.gradient(weights, rows, rows[1:7])[1] == pytest.approx(differences, abs=1e-8)


def test_the_network_wins_on_a_cycle():
    [found] = forecast({"cycle": np.tile([10.0, 30, 20], 6)})
    assert (found.method, found.value) == ("elman", pytest.approx(10, abs=1))


def test_each_series_gets_its_own_method():
    trend, flat = forecast({"trend": np.arange(10.0), "flat": np.full(10, 4.0)})
    assert (trend.method, trend.value, trend.errors["last"]) == ("last", 9, 1)
    assert trend.errors["mean"] == pytest.approx(np.sqrt(np.mean(np.square([3, 3.5, 4, 4.5, 5]))))
    assert "elman" not in trend.errors
    assert (flat.method, flat.low, flat.value, flat.high) == ("mean", 4, 4, 4)


def test_the_interval_holds_about_nine_in_ten():
    values = np.random.default_rng(1).normal(50, 5, (400, 15))
    found = forecast({str(n): row[:-1] for n, row in enumerate(values)})
    assert 0.84 < np.mean([f.low <= row[-1] <= f.high for f, row in zip(found, values, strict=True)]) < 0.95


def test_forecasts_feed_plan_as_they_are(cli, tmp_path, no_worker):
    demand = cli("forecast", FILES / "demand-history.csv")
    (tmp_path / "demand.csv").write_text(demand.out)
    assert "elman" in demand.err
    rows = [line.split(",") for line in demand.out.splitlines()[1:]]
    assert [(row[0], round(float(row[2]))) for row in rows] == [("DOP", 16), ("DINP", 14), ("DOA", 17), ("DOTP", 15)]
    (tmp_path / "history.csv").write_text("period,E1.factor\n22,5\n24,5\n23,5\n")
    assert cli("forecast", tmp_path / "history.csv", "--out", tmp_path / "wear.csv").code == 0
    result = cli("plan", FILES / "plant.yaml", tmp_path / "demand.csv", "--wear", tmp_path / "wear.csv", "--json")
    plan = json.loads(result.out)
    assert (plan["period"], plan["wear"]) == (25, {"E1": {"factor": 5, "scale": 75, "shape": 2}})
    assert max(lot["input"] for lot in plan["front"][0]["lots"] if lot["unit"] == "E1") < 8.54


def test_remarks_and_dates_are_left_out_of_a_history(cli, tmp_path):
    (tmp_path / "history.csv").write_text("Period;Day;a;Remarks\n3;2027-03-15;7,5;line 2 down\n1;;7,5;\n2;;7,5;ok\n")
    [series] = json.loads(cli("forecast", tmp_path / "history.csv", "--json").out)["series"]
    assert (series["name"], series["value"]) == ("a", 7.5)


def test_a_name_like_a_formula_stays_text(cli, tmp_path):
    (tmp_path / "history.csv").write_text("period,=SUM(A1)x\n1,5\n2,5\n3,5\n")
    assert cli("forecast", tmp_path / "history.csv").out.splitlines()[1].startswith("'=SUM(A1)x,5,5,5,4,")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,a\n1,5\n2,6\n", "needs 3 periods"),
        ("period,a\n1,5\n2,\n3,6\n", "history.csv:3: a is blank"),
        ("period,a\n1,5\n2,-1\n3,6\n", "history.csv:3: a must be between 0"),
        ("period,a\n1,5\n2,5\n2,6\n", "history.csv:4: period 2 is already on line 3"),
        ("period,a\n1,5\n2.5,5\n3,6\n", "history.csv:3: the period must be a whole number"),
        ("period,a,E1.scale\n1,5,1\n2,5,1\n3,6,1\n", "keep demand and wear in two files"),
    ],
)
def test_a_bad_history_is_refused(cli, tmp_path, text, message):
    (tmp_path / "history.csv").write_text(text)
    result = cli("forecast", tmp_path / "history.csv")
    assert (result.code, result.out) == (2, "")
    assert message in result.err
