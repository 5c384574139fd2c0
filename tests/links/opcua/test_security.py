import asyncio
import logging
import struct
from contextlib import suppress

import pytest
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from batchpace.cli.links import make_links
from batchpace.messages import Heartbeat, Link, Staged
from batchpace.model.errors import InputError
from batchpace_adapters.links.certificates import check_server, read_certificates
from batchpace_adapters.links.errors import RefusedError
from tests.links.pki import PASSWORD, SERVER_URI
from tests.links.plcs import ua_plc
from tests.links.rig import START, Cable, agent_on, plant_at, refusal


class Users:
    def get_user(self, _, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("agent", PASSWORD) else None


def secured(pki, policy="Basic256Sha256"):
    async def prepare(server):
        await server.set_application_uri(SERVER_URI)
        await server.load_certificate(pki.server)
        await server.load_private_key(pki.server_key, format="pem")
        server.set_security_policy([ua.SecurityPolicyType[f"{policy}_SignAndEncrypt"]])
        server.set_identity_tokens([ua.UserNameIdentityToken])
        server.iserver.set_user_manager(Users())

    return prepare


@pytest.mark.parametrize("trust", ["server_certificate", "trusted"])
async def test_an_encrypted_link_shows_no_secret_on_the_wire_or_in_a_log(pki, trust, caplog):
    caplog.set_level(logging.DEBUG)
    anchor = pki.server if trust == "server_certificate" else pki.authority.parent
    async with ua_plc(prepare=secured(pki)) as plc, Cable(plc.port) as cable:
        logging.getLogger("asyncua").setLevel(logging.NOTSET)
        plant = plant_at(f"opc.tcp://127.0.0.1:{cable.port}", **pki.agent, **pki.login, **{trust: anchor})
        async with agent_on(plant) as agent:
            agent.send(START)
            assert await agent.next(Staged) == Staged("R1", 1)
    assert SecurityPolicyBasic256Sha256.URI.encode() in cable.upstream
    assert b"cmd_batch" not in cable.upstream
    everything = [
        caplog.text,
        repr(plant),
        plant.model_dump_json(),
        repr(vars(agent.links["plc"])),
        str(cable.upstream),
    ]
    assert not any("c0rrect" in text for text in everything)


async def test_each_refusal_says_what_to_mend(pki, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "c0rrect-but-not")
    pinned = pki.agent | {"server_certificate": pki.server}
    async with ua_plc(prepare=secured(pki)) as plc:
        wrong = await refusal(plc.url, **pinned, user="agent", password_env="PLC_PASSWORD")
        assert wrong == "the server refused the user agent or the password (BadUserAccessDenied)"
        assert "without a `user`" in await refusal(plc.url, **pinned)
        assert "wants an encrypted link" in await refusal(plc.url)
        assert "is not the one in" in await refusal(plc.url, **pki.agent, server_certificate=pki.issue("other"))
    async with ua_plc() as plc:
        assert "it offers no security" in await refusal(plc.url, **pinned)


@pytest.mark.parametrize("policy", ["Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
async def test_the_newer_policies_with_a_password_from_the_environment(pki, monkeypatch, policy):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    keys = pki.agent | {"trusted": pki.server, "user": "agent", "password_env": "PLC_PASSWORD"}
    async with ua_plc(prepare=secured(pki, policy)) as plc, agent_on(plant_at(plc.url, **keys)) as agent:
        assert agent.seen(Heartbeat)


@pytest.mark.parametrize(
    ("shown", "trusted", "fault"),
    [
        (lambda pki: pki.issue("late", days=-1), None, "is valid only from"),
        (lambda pki: pki.issue("elsewhere", host="127.0.0.2"), None, "was not issued for 127.0.0.1"),
        (lambda pki: pki.issue("stranger", issuer="other"), None, "nor issued by an authority"),
        (lambda pki: pki.issue("child", issuer="server"), lambda pki: pki.server, "nor issued by an authority"),
        (lambda pki: pki.server, lambda pki: pki.revoking_the_server(), "is revoked"),
    ],
    ids=["expired", "other host", "other authority", "issued by no authority", "revoked"],
)
def test_servers_that_are_not_trusted(pki, shown, trusted, fault):
    plant = plant_at("opc.tcp://127.0.0.1", **pki.agent, trusted=trusted(pki) if trusted else pki.authority)
    with pytest.raises(RefusedError, match=fault):
        check_server(read_certificates(shown(pki))[0], plant.connections["plc"])


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda pki: {"user": "a", "password_env": "BATCHPACE_NOT_SET"}, "is not set"),
        (lambda pki: {"user": "a", "password_file": pki.folder / "none"}, "cannot read the password"),
        (lambda pki: {"private_key": pki.server_key}, "is not the key of"),
        (lambda pki: {"private_key": pki.server}, "is not a private key"),
        (lambda pki: {"server_certificate": pki.folder / "password"}, "no certificate here"),
        (lambda pki: {"certificate": pki.folder / "none"}, "cannot be read"),
        (lambda pki: {"certificate": pki.issue("late", days=-1), "private_key": pki.server_key}, "is valid only"),
    ],
)
def test_unusable_secrets_are_bad_input_before_any_connection(pki, change, fault):
    plant = plant_at("opc.tcp://127.0.0.1", **pki.agent | {"server_certificate": pki.server} | change(pki))
    with pytest.raises(InputError, match=fault):
        make_links(plant)


@pytest.mark.parametrize("given", ["", "/discovery"])
async def test_a_server_that_offers_discovery_only_on_a_path_of_its_own(pki, given):
    """As Milo does: a channel without security needs the path /discovery, and one with it must not have that."""

    async def relay(source, sink):
        with suppress(OSError):
            while data := await source.read(65536):
                sink.write(data)
        sink.close()

    async def milo(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", plc.port)
        answering = asyncio.create_task(relay(far_reader, writer))
        far_writer.write(hello := await reader.read(65536))
        opening = await reader.read(65536)
        if hello.endswith(b"/discovery") == (b"SecurityPolicy#None" in opening):
            far_writer.write(opening)
            await relay(reader, far_writer)
        else:
            writer.write(b"ERRF" + struct.pack("<IIi", 16, ua.StatusCodes.BadSecurityChecksFailed, -1))
        far_writer.close()
        await answering

    async with ua_plc(prepare=secured(pki)) as plc, await asyncio.start_server(milo, "127.0.0.1", 0) as server:
        url = f"opc.tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}{given}"
        async with agent_on(plant_at(url, **pki.agent, **pki.login, server_certificate=pki.server)) as agent:
            assert [link.up for link in agent.seen(Link)] == [True]
