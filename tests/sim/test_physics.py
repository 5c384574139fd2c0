import numpy as np
import pytest

from batchpace.messages import Reading
from batchpace.model.process_models import Model
from batchpace_sim.draws import Draws
from batchpace_sim.physics import Process
from batchpace_sim.sensors import Sensor, SensorFault
from batchpace_sim.vessels import Job
from tests.sim.bench import HOUR, LINE, START, Hand

DRIFTING = LINE.replace("noise: 0.5", "noise: 0.5, batch_spread: 0.2, drift: {sd: 0.2, time_constant: 1h}")
FALLING = {"signal": "x", "initial": 12, "final": 2, "done_at": 3}


def processes(model, count, spread=0.0):
    return [Process(HOUR, model, spread, Draws(0, "U", n)) for n in range(count)]


def readings_of(events):
    return [event for event in events if isinstance(event, Reading)]


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "first_order", **FALLING},
        {"kind": "first_order", "signal": "x", "initial": 12, "final": 90, "done_at": 80},
        {"kind": "logistic", "initial_spread": 0, "final_spread": 0, **FALLING},
        {"kind": "yeast", **FALLING},
        {"kind": "profile", "signal": "x", "done_at": 80, "curve": [12, 50, 45, 80]},
    ],
)
def test_a_nominal_batch_reaches_done_at_in_the_steps_duration(keys):
    (process,) = processes(Model(**keys), 1)
    assert process.done_s == pytest.approx(HOUR)
    assert process.signal(np.array([0, HOUR])) == pytest.approx([12, keys["done_at"]])


@pytest.mark.parametrize("kind", ["first_order", "logistic", "yeast"])
def test_any_batch_is_done_when_its_true_signal_crosses_done_at(kind):
    drift = {"sd": 0.2, "time_constant": "10min"}
    model = Model(kind=kind, batch_spread=0.3, drift=drift, initial_spread=1, final_spread=1, **FALLING)
    for process in processes(model, 30):
        process.set_factor(300, 0.7)
        assert process.signal(np.array([process.done_s]))[0] == pytest.approx(3)


def test_the_logistic_curve_follows_its_equation():
    (process,) = processes(Model(kind="logistic", initial_spread=0, final_spread=0, **FALLING), 1)
    x = 0.02 + 0.98 * (12 - process.signal(np.linspace(0, HOUR, 2001))) / 10
    k = (np.gradient(x) / (x * (1 - x)))[1:-1]
    assert k == pytest.approx(k[0], rel=1e-4)


def test_rates_spread_as_the_model_says_and_keep_to_the_floor():
    def rates(spread):
        return [HOUR / p.done_s for p in processes(Model(kind="first_order", batch_spread=spread, **FALLING), 800)]

    assert (np.mean(rates(0.2)), np.std(rates(0.2))) == pytest.approx((1, 0.2), abs=0.02)
    assert min(rates(1)) == pytest.approx(0.2)


def test_drift_has_the_stated_deviation_and_time_constant():
    drift = {"sd": 0.1, "time_constant": "20min"}
    (process,) = processes(Model(kind="profile", signal="x", done_at=1, curve=[0, 1], drift=drift), 1)
    rate = np.diff(process.signal(np.arange(0, 400 * HOUR, 30.0))) * HOUR / 30
    assert rate.std() == pytest.approx(0.1, rel=0.1)
    assert np.corrcoef(rate[:-40], rate[40:])[0, 1] == pytest.approx(np.exp(-1), abs=0.07)


def test_a_step_without_a_model_is_log_normal_about_its_duration():
    hours = np.array([process.done_s for process in processes(None, 2000, spread=0.3)]) / HOUR
    assert (hours.mean(), hours.std()) == pytest.approx((1, 0.3), abs=0.02)
    assert np.median(hours) < hours.mean()


def test_a_run_does_not_depend_on_how_time_is_stepped():
    def run(stride_s, seed=0):
        hand = Hand(DRIFTING, seed)
        hand.react()
        events = [event for _ in range(12 * HOUR // stride_s) for event in hand.wait(stride_s)]
        return readings_of(events), hand.status("R1").ended_beat

    assert run(12 * HOUR) == run(45)
    assert run(HOUR) != run(HOUR, seed=1)


def test_luck_belongs_to_an_orders_step_and_is_known_in_advance():
    first, second = Hand(DRIFTING), Hand(DRIFTING)
    foreseen_s = first.sim.true_duration_s(Job(("R1",), "A", "resin", "react"))
    second.react("other", "R2")
    second.wait(HOUR)
    for hand in first, second:
        hand.react("A")
        hand.wait(30 * HOUR)
        assert hand.status("R1").ended_beat - hand.status("R1").started_beat == foreseen_s != 4 * HOUR


def test_a_step_can_be_slowed_or_given_a_duration():
    slowed, timed = Hand(), Hand(DRIFTING)
    slowed.sim.slow_down("R1", 5)
    timed.sim.set_duration("R1", 1, 20 * HOUR)
    for hand in slowed, timed:
        hand.react()
        hand.wait(30 * HOUR)
        assert hand.status("R1").ended_beat == 1 + 21 * HOUR


def test_readings_come_at_the_models_interval_with_its_noise():
    hand = Hand()
    hand.react()
    readings = readings_of(hand.wait(9 * HOUR))
    elapsed = np.array([reading.at for reading in readings]) - START - HOUR
    errors = [reading.value for reading in readings] - 100 * 0.2 ** (elapsed / (4 * HOUR))
    assert list(elapsed) == list(range(0, 4 * HOUR + 1, 60))
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.5), abs=0.1)


def test_readings_are_on_the_sensors_scale():
    (process,) = processes(Model(kind="first_order", noise=1e-6, scale="plato", sensor_scale="sg", **FALLING), 1)
    assert Sensor("U", process, 0).read(0, None)[0].value == pytest.approx(1.048, abs=1e-3)


def test_sensor_faults():
    def read(fault):
        sensor = Sensor("U", processes(Model(kind="first_order", sample_every="5s", **FALLING), 1)[0], 0)
        return sensor.read(0, None)[0], sensor.read(HOUR, fault)

    first, healthy = read(None)
    assert read(SensorFault.SILENT)[1] == []
    assert {reading.value for reading in read(SensorFault.STUCK)[1]} == {first.value}
    assert {reading.good for reading in read(SensorFault.BAD_QUALITY)[1]} == {False}
    assert {(reading.value, reading.good) for reading in read(SensorFault.IMPOSSIBLE)[1]} == {(-600, True)}
    assert 20 < sum(a != b for a, b in zip(healthy, read(SensorFault.SPIKES)[1], strict=True)) < 55
