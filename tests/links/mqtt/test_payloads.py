from zoneinfo import ZoneInfo

import pytest

from batchpace.model.connections import Payload
from batchpace.model.tags import Tag
from batchpace_adapters.links.values import BAD_QUALITY, NO_VALUE, Sample
from batchpace_adapters.mqtt.payloads import PayloadDocument

AT = 1_803_888_900.0  # 2027-03-01 08:15 UTC
KEPWARE = """{"timestamp": 1803888999000, "values": [
    {"id": "PLC.Tanks[1]", "v": 19, "q": true, "t": 1803888909000},
    {"id": "PLC.Tanks[1].SG", "v": 1.05, "q": true, "t": 1803888900000},
    {"id": "PLC.Tanks[1].SG", "v": 1.04, "q": false, "t": 1803888901000}]}"""


@pytest.mark.parametrize(
    ("payload", "address", "paths", "expected"),
    [
        ("\ufeff 1.05\r\n\0", "t", {}, [Sample("1.05")]),
        ('{"value": 2, "time": "2027-03-01T08:15:00.000Z"}', "t", {}, [Sample(2, AT)]),
        ('{"value": 2, "time": "2027-03-01 09:15"}', "t", {}, [Sample(2, AT)]),
        ('{"value": 2, "time": 1803888900000, "quality": "GOOD"}', "t", {}, [Sample(2, AT)]),
        ('{"value": 2, "time": "yesterday", "quality": 0}', "t", {}, [Sample(2, None, BAD_QUALITY)]),
        ('{"value": 2, "quality": null}', "t", {}, [Sample(2, None, BAD_QUALITY)]),
        ('{"value": 2, "quality": 0}', "t", {"good": [0]}, [Sample(2)]),
        ('[{"value": 1, "time": 1803888900}, {"value": 2}]', "t", {}, [Sample(1, AT), Sample(2)]),
        ('{"SG": 1.05, "Temp": 19}', "t#SG", {}, [Sample(1.05)]),
        ('{"Temp": 19}', "t#SG", {}, []),
        ('{"SG": 1.05, "t": 19, "q": 4}', "t#SG", {}, [Sample(1.05)]),
        ('{"SG": {"v": 0, "q": false, "t": 1803888900}}', "t#SG.v", {}, [Sample(0, 1803888900, BAD_QUALITY)]),
        ("null", "t", {}, [Sample(None, None, NO_VALUE)]),
        ('{"value": null}', "t", {}, [Sample(None, None, NO_VALUE)]),
        ('{"PLC.FV1": {"a.b": 7}}', "t#PLC.FV1.a.b", {}, [Sample(7)]),
        (
            '{"a": {"value": 1, "quality": 0, "time": 1803888900}, "time": 5}',
            "t#a.value",
            {},
            [Sample(1, AT, BAD_QUALITY)],
        ),
        (KEPWARE, "t#values[id=PLC.Tanks[1].SG].v", {}, [Sample(1.05, AT), Sample(1.04, AT + 1, BAD_QUALITY)]),
        (KEPWARE, "t#values[id=PLC.Tanks[1]].v", {}, [Sample(19, AT + 9)]),
        (KEPWARE, "t#values[id=PLC.Batch].v", {}, []),
        ('[{"name": "a", "value": 1}, {"name": "b", "value": 2}]', "t#[name=b].value", {}, [Sample(2)]),
        ('[{"v": 1}, {"v": 2}]', "t#1.v", {}, [Sample(2)]),
        (
            '{"values": [{"v": 3, "q": false, "t": 1803888900000}]}',
            "t",
            {"value": "values.0.v", "quality": "values.0.q", "time": "values.0.t"},
            [Sample(3, AT, BAD_QUALITY)],
        ),
    ],
)
def test_payloads_as_gateways_send_them(payload, address, paths, expected):
    tag = Tag("FV1", "pv_gravity", "REAL", False, address, ())
    assert PayloadDocument(payload.encode(), Payload(**paths), ZoneInfo("Europe/Amsterdam")).samples(tag) == expected
