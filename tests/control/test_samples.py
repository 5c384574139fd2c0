"""Lab samples: what the filter does with them, and that they and the trend outlive a restart."""

import math

import pytest

from batchpace.control.requests import LabSample, WithdrawSample
from batchpace.model.scales import convert
from tests.control.followed import GRAVITY, Followed, cellar

KEY = "B1", "ferment"


def fermenting(minutes, model=GRAVITY, sensor=lambda plato: plato):
    plant = Followed(cellar("operator", ferment=f"model: {model}", tank="connection: plc"))
    plant.report(*KEY, "T1", started=0)
    plant.go_on = lambda minutes: [read(minute) for minute in minutes]

    def read(minute):
        plant.wait(60)
        plant.read("T1", "gravity", sensor(truth(minute) + 0.04 * math.sin(minute)))

    plant.go_on(range(minutes))
    return plant


def truth(minute):
    return 12 * 4 ** (-minute / 600)


@pytest.mark.parametrize("later", [0, 300])
def test_withdrawing_a_sample_undoes_it_even_once_it_is_averaged_in(later):
    plant, without = fermenting(40), fermenting(40 + later)
    assert not plant.ask(LabSample("B1", truth(40) + 0.15, plant.now - 20, "lab"))
    plant.go_on(range(40, 40 + later))
    off = abs(plant.view.predictions[KEY].p50 - without.view.predictions[KEY].p50)
    assert not plant.ask(WithdrawSample("B1", 1, "lab"))
    assert abs(plant.view.predictions[KEY].p50 - without.view.predictions[KEY].p50) < max(0.2 * off, 10)
    assert (plant.controller.trend(KEY).samples, plant.ask(WithdrawSample("B1", 1, "lab"))) == (
        [],
        "B1 ferment has no sample 1",
    )


def test_a_sample_is_on_the_models_scale_and_not_the_sensors():
    model = GRAVITY.replace("}", ", scale: plato, sensor_scale: sg}")
    plant = fermenting(60, model, lambda plato: convert(plato, "plato", "sg"))
    assert not plant.ask(LabSample("B1", truth(60), plant.now, "lab"))
    assert [sample.used for sample in plant.controller.trend(KEY).samples] == [True]


def test_a_sample_that_contradicts_the_sensor_raises_an_alarm_beside_another_of_its_kind():
    plant = fermenting(60)
    assert not plant.ask(LabSample("B1", 5.0, plant.now, "lab"))
    plant.wait(hours=2)
    texts = [alarm.text for alarm in plant.view.alarms if (alarm.kind, alarm.subject) == ("sensor", "T1")]
    assert [text[:30] for text in texts] == ["The sensor of T1 is not used: ", "The latest lab sample of B1, 5"]


def test_the_trend_and_the_samples_outlive_a_restart():
    plant = fermenting(90)
    plant.ask(LabSample("B1", truth(90), plant.now, "lab"))
    before = plant.controller.trend(KEY)
    plant.restart()
    after = plant.controller.trend(KEY)
    assert (after.samples, len(after.readings)) == (before.samples, len(before.readings))
    assert len(after.readings) > 20
