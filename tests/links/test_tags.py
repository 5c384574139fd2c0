"""What a plant file may say about connections and tags. Nothing here connects."""

import json
from pathlib import Path

import pytest

from batchpace.files.yaml.cautions import plant_cautions
from batchpace.files.yaml.plant_file import load_plant, parse_plant
from batchpace.model.addresses import NodeAddress, node_address
from batchpace.model.errors import InputError
from batchpace.model.tags import status_tags, tag_maps
from tests.cases import case
from tests.links.rig import followed, plant_text, tags_of

MQTT = {"url": "mqtt://127.0.0.1"}


def test_the_examples_need_no_connections():
    tags = tags_of(case("resin")[0])
    assert (tags.connection.host, tags.connection.port) == ("127.0.0.1", 4840)
    assert [str(tag) for tag in tags.signals] == ["R1.pv_monomer", "R2.pv_monomer", "R3.pv_monomer"]
    assert tags.tags["PM1", "sp_temperature"].address == "s=PM1.sp_temperature"
    assert ("F1", "sp_temperature") not in tags.tags


def test_a_unit_beats_a_tags_template_which_beats_the_connections():
    connection = {"address": 's="{unit}"."{tag}"', "tags": {"pv_monomer": "nsu=urn:lab;s={unit}/NIR"}}
    tags = tags_of(parse_plant(plant_text({"plc": connection}, {"R2": {"tags": {"pv_monomer": "i=42"}}}))).tags
    assert tags["", "heartbeat"].address == 's="plc"."heartbeat"'
    assert node_address(tags["R1", "pv_monomer"].address, "urn:x") == NodeAddress("urn:lab", "s=R1/NIR")
    assert node_address(tags["R2", "pv_monomer"].address, "urn:x") == NodeAddress("urn:x", "i=42")


def test_a_sensor_on_another_connection_leaves_the_plcs():
    maps = tag_maps(parse_plant(plant_text({"plc": {}, "air": MQTT | {"sensors": {"R1": {"pv_monomer": "t/red#SG"}}}})))
    assert [(tag.unit, tag.topic, tag.path) for tag in maps["air"].signals] == [("R1", "t/red", "SG")]
    assert [tag.unit for tag in maps["plc"].signals] == ["R2"]
    assert ("", "heartbeat") not in maps["air"].tags


def test_a_units_name_cannot_make_a_wildcard():
    tags = tags_of(parse_plant(plant_text({"plc": MQTT}, {"Tank #3/+": {}})))
    assert tags.tags["Tank #3/+", "status"].address == "batchpace/Tank _3__/status"


@pytest.mark.parametrize(
    ("connection", "fault"),
    [
        ({"tags": {"pv_monmer": "s={unit}.x"}}, "did you mean 'pv_monomer'"),
        ({"tags": {"cmd_go": "s=Go"}}, "R1.cmd_go and R2.cmd_go have the same address"),
        ({"tags": {"cmd_go": "s={unit}.cmd_seq"}}, "have the same address"),
        ({"tags": {"sp_temperature": "s={unit}.pv_monomer"}}, "have the same address"),
        ({"tags": {"state": "s=State"}}, "R1.state and R2.state"),
        ({"address": "ns=3;s={unit}.{tag}"}, "namespace index"),
        ({"address": "{unit}.{tag}"}, "is not like s=NAME"),
        ({"address": "s={Unit}.{tag}"}, "placeholder"),
        ({"sensors": {"R7": {"pv_monomer": "s=x"}}}, "unknown unit 'R7'"),
        ({"states": {"idle": 1, "running": 2}}, "needs a code for complete"),
        ({"states": {"idle": [1, 2], "running": 2, "complete": 3}}, "code 2 twice"),
        ({"states": "PackM"}, "did you mean 'packml'"),
        ({"states": {"idle": 0, "runing": 1}}, "did you mean 'running'"),
        ({"address": "i=4294967296"}, "above 4294967295"),
        ({"status": "tags"}, "no meaning on OPC UA"),
        ({"url": "http://127.0.0.1"}, "write the URL like"),
        ({"url": "opc.tcp://127.0.0.1:99999"}, "write the URL like"),
        ({"url": "opc.tcp://plc.invalid"}, "insecure: true"),
        ({"url": "mqtt://plc.invalid"}, "insecure: true"),
        ({"certificate": "a", "private_key": "b"}, "which server to trust"),
        ({"server_certificate": "a"}, "batchpace certificate"),
        ({"password_env": "X"}, "needs a `user`"),
        (MQTT | {"trusted": "ca.pem"}, "mqtts://"),
        (MQTT | {"address": "plant/+/{unit}/{tag}"}, "wildcards"),
        (MQTT | {"tags": {"cmd_go": "{unit}/x#go"}}, "whole messages"),
        (MQTT | {"tags": {"cmd_go": "{unit}/x", "status": "{unit}/x#status"}}, "have the same address"),
    ],
)
def test_faults_name_their_line(connection, fault):
    with pytest.raises(InputError, match=fault) as caught:
        parse_plant(plant_text({"plc": connection}))
    assert caught.value.line


def test_two_connections_to_one_server_cannot_write_one_node():
    connections = {name: {"tags": {"agent_heartbeat": "s=Agent"}} for name in ("plc", "other")}
    with pytest.raises(InputError, match="same address"):
        parse_plant(plant_text(connections, {"R1": {"connection": "plc"}, "R2": {"connection": "other"}}))


@pytest.mark.parametrize("connection", [{"url": "mqtts://me:s3cret@plc.invalid"}, {"password": "s3cret"}])
def test_a_password_in_the_file_is_refused_and_not_repeated(connection):
    with pytest.raises(InputError) as caught:
        parse_plant(plant_text({"plc": connection}))
    assert "s3cret" not in str(caught.value)


def test_an_unsecured_link_can_be_asked_for_and_paths_start_at_the_plant_file(tmp_path):
    connection = {"url": "opc.tcp://plc.invalid", "insecure": True, "user": "me", "password_file": "secret"}
    (tmp_path / "plant.yaml").write_text(plant_text({"plc": connection}))
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbf pass \r\n")
    assert load_plant(tmp_path / "plant.yaml").connections["plc"].read_password() == " pass "


def test_the_manuals_example_loads():
    manual = (Path(__file__).parents[2] / "docs/reference/connections.md").read_text(encoding="utf-8")
    recipe = """
version: 1
recipes:
  ale:
    steps:
      - name: ferment
        units: {FV1: 7d, FV2: 7d}
        model: {kind: first_order, signal: gravity, initial: 12, done_at: 3, noise: 0.1}
"""
    maps = tag_maps(parse_plant(manual.partition("```yaml")[2].partition("```")[0] + recipe))
    assert maps["plc"].tags["FV2", "step"].address == 's="FV2"."step_name"'
    assert [tag.address for tag in maps["hydrometers"].signals] == ["tilt/red#SG"]


def test_a_unit_without_a_handshake_has_only_the_tags_that_are_named():
    units = followed("s={unit}.{tag}") | {"R3": {"follow": "operator", "tags": {"pv_monomer": "s=Tilt"}}}
    units["R1"] |= {"occupied": {"signal": "stirrer", "above": 5}}
    plant = parse_plant(plant_text({"plc": {"tags": {"manual": "s={unit}.Man", "next_batch": "s={unit}.Next"}}}, units))
    tags = tags_of(plant)
    assert [status_tags(plant, unit) for unit in plant.units] == [("batch", "step", "state", "manual"), (), ()]
    assert (tags.units, tags.watched) == ((), {"R1", "R2", "R3"})
    assert [str(tag) for tag in tags.signals] == ["R1.pv_monomer", "R1.pv_stirrer", "R3.pv_monomer"]
    assert {tag.name for tag in tags.used if tag.written} == {"next_batch"}
    assert list(plant_cautions(plant)) == []


@pytest.mark.parametrize(
    ("connection", "unit", "step", "caution"),
    [
        ({}, {"tags": {"step": "s=P", "cmd_go": "s=Go"}}, {}, "does not use its cmd_go"),
        ({"tags": {"agent_heartbeat": "s=A"}}, {}, {}, "does not use agent_heartbeat"),
        ({}, {"tags": {"step": "s=P", "pv_level": "s=L"}}, {}, "no model on the unit R1 uses its pv_level"),
        ({}, {"tags": {"manual": "s=M"}}, {}, "has nothing to follow"),
        ({}, {}, {"request_finish": True}, "`request_finish` of react has no effect on R1, R2"),
        ({}, {}, {"phases": ["co*"]}, "'cool' means both react and cool on R1"),
        ({}, {"tags": {"batch": "s=B"}}, {"phases": ["HEAT"]}, "`phases` of react have no effect"),
        ({}, {"follow": "operator", "tags": {}}, {}, "plc is not opened"),
    ],
)
def test_keys_that_cannot_be_honoured_are_named(connection, unit, step, caution):
    units = followed("s={unit}.{tag}")
    document = json.loads(plant_text({"plc": connection}, units | {"R1": units["R1"] | unit}))
    steps = document["recipes"]["resin"]["steps"]
    steps[:] = [steps[0] | step, {"name": "cool", "units": {"R1": "1h"}}]
    (found,) = plant_cautions(parse_plant(json.dumps(document)))
    assert caution in found


def test_a_misspelt_sensor_of_a_followed_unit_is_an_error():
    with pytest.raises(InputError, match="did you mean 'pv_monomer'"):
        parse_plant(plant_text({"plc": {}}, {"R1": {"follow": "tags", "tags": {"pv_monomre": "s=A"}}}))


def test_occupied_is_refused_on_a_unit_with_the_handshake():
    with pytest.raises(InputError, match="`occupied` is for a unit with `follow: tags`"):
        parse_plant(plant_text({"plc": {}}, {"R1": {"occupied": {"signal": "x", "above": 1}}}))


@pytest.mark.parametrize(
    ("states", "value", "name"),
    [
        ("packml", 6.0, "running"),
        ("packml", "EXECUTE ", "running"),
        ("packml", 0, None),
        ("isa88", "70", "complete"),
        ({"idle": "Leer", "running": ["Läuft", 3]}, "LÄUFT", "running"),
    ],
)
def test_states_are_known_by_code_or_text(states, value, name):
    plant = parse_plant(plant_text({"plc": {"states": states}}, followed("s={unit}.{tag}")))
    assert plant.connections["plc"].state_name(value) == name
