"""Who may reach the server, and what no client can do to the agent."""

import asyncio
import socket
import ssl
import threading
from dataclasses import replace

import pytest

from batchpace.cli.console_access import console_access
from batchpace.examples import FOLDER
from batchpace.model.errors import InputError
from batchpace.model.sheets import OrderSheet
from batchpace.web import importing, plant_view, routes, server
from batchpace.web.tokens import User
from tests.links.pki import Pki
from tests.web.processes import OPERATOR, TOKENS, VIEWER

ORDER = {"orders": [{"id": "A", "recipe": "clear"}]}


@pytest.fixture
def tokens(monkeypatch):
    for name, value in TOKENS.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def read_access(tmp_path):
    return lambda listen, *more, **keys: console_access(listen, tmp_path / "agent.journal", *more, **keys)


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def test_every_route_but_the_health_checks_needs_a_token_and_a_viewer_changes_nothing(serve, tokens, read_access):
    async with serve(orders=0, access=read_access("0")) as console:
        for route in server.API:
            path = route.path.format(
                recipe="amber",
                order="R01",
                step="react",
                unit="R1",
                number=1,
                material="malt",
                delivery="1",
                signal="t",
                version="v",
            )
            if route.path in ("/healthz", "/readyz"):
                assert (await console.send("GET", path)).status in (200, 503)
                continue
            for headers in ({}, bearer(OPERATOR[:-1]), bearer("é" * 20), {"Authorization": f"Basic {OPERATOR}"}):
                assert (await console.send(route.method, path, headers=headers)).status == 401
            seen = await console.send(route.method, path, headers=bearer(VIEWER))
            assert seen.status in ((200, 404) if route.role == "viewer" else (403,))
            if route.role == "engineer":
                assert (await console.send(route.method, path, headers=bearer(OPERATOR))).status == 403
        await console.do("POST", "orders", ORDER, headers=bearer(OPERATOR))
        [line] = (await console.do("GET", "audit?kind=request", headers=bearer(VIEWER)))["lines"]
        assert line["who"] == "anna"


async def test_foreign_hosts_and_other_sites_are_refused(serve):
    async with serve(orders=0) as console:
        own = console.door.url.rstrip("/")
        hosts = ["example.com", "127.0.0.1.example.com", "example.com@localhost", "192.0.2.1", "["]
        origins = ["http://example.com", "null", "http://127.0.0.1:1"]
        refused = [*({"Host": h} for h in hosts), *({"Origin": o} for o in origins), {"Sec-Fetch-Site": "same-site"}]
        for headers in refused:
            assert (await console.send("POST", "orders", ORDER, headers=headers)).status == 403, headers
            assert (await console.send("GET", "state", headers=headers)).status == 403, headers
        for path in ("orders", "order-files"):
            assert (await console.send("POST", path, data="order,recipe\nA,clear\n")).status == 415
        assert (await console.get("orders"))["total"] == 0

        await console.do("POST", "orders", ORDER, headers={"Origin": own, "Sec-Fetch-Site": "same-origin"})
        page = await console.send("GET", "/", headers={"Sec-Fetch-Site": "cross-site", "Host": "localhost:80"})
        assert (page.status, "default-src 'none'" in page.headers["Content-Security-Policy"]) == (200, True)
        for path in ("/static/..%2Faccess.py", "/static/../access.py"):
            assert (await console.send("GET", path)).status == 404
        assert (await console.send("POST", "/demo", {"mishap": "break", "unit": "R1"})).status == 405


async def test_a_body_past_the_limit_is_refused_with_or_without_a_length(serve):
    async def chunks():
        for _ in range(17):
            yield b" " * 2**16

    async with serve(orders=0) as console:
        as_json = {"Content-Type": "application/json"}
        assert (await console.send("POST", "orders", data=chunks(), headers=as_json)).status == 413
        reader, writer = await asyncio.open_connection(*console.door.listener.getsockname())
        writer.write(
            f"POST /api/v1/order-files HTTP/1.1\r\nAuthorization: Bearer {console.door.access.tokens.own}".encode()
        )
        writer.write(b"\r\nHost: localhost\r\nContent-Length: 6000000\r\n\r\n")
        assert b" 413 " in await reader.readline()
        writer.close()


async def test_ticks_and_starts_go_on_while_an_upload_hangs_and_silent_clients_pile_up(serve, monkeypatch):
    parsing, release = threading.Event(), threading.Event()
    monkeypatch.setattr(importing, "load_sheet", lambda *_: parsing.set() or (release.wait(60) and OrderSheet(())))
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 8)
    async with serve(orders=0) as console:
        silent = [await asyncio.open_connection(*console.door.listener.getsockname()) for _ in range(8)]
        upload = asyncio.create_task(console.send("POST", "order-files", data=b"x"))
        await console.until(parsing.is_set)
        assert await silent[0][0].read() == b""
        assert (await console.send("POST", "order-files", data=b"x")).status == 429
        await console.do("POST", "orders", ORDER)
        await console.until(lambda: console.steps(state="running"))
        release.set()
        assert (await upload).status == 200
        for _, writer in silent:
            writer.close()


async def test_clients_that_ask_together_share_the_work(serve, monkeypatch):
    made, release, state = [], threading.Event(), plant_view.state_of
    monkeypatch.setattr(plant_view, "state_of", lambda *given: made.append(release.wait(60)) or state(*given))
    async with serve() as console:
        asking = [asyncio.create_task(console.send("GET", "state")) for _ in range(33)]
        [turned_away], _ = await asyncio.wait(asking, return_when=asyncio.FIRST_COMPLETED)
        assert turned_away.result().status == 429
        await console.get("/healthz")
        await console.do("DELETE", "units/R1/outage")
        release.set()
        assert sorted(answer.status for answer in await asyncio.gather(*asking)) == [200] * 32 + [429]
        assert len(made) == 1


async def test_requests_without_a_token_use_up_nobodys_turn(serve, monkeypatch):
    begun, release = threading.Event(), threading.Event()
    monkeypatch.setattr(server, "_described", lambda: begun.set() or (release.wait(60) and b"{}"))
    monkeypatch.setattr(routes, "MOST_AT_ONCE", 1)
    async with serve(orders=0) as console:
        stranger = asyncio.create_task(console.send("GET", "/openapi.json"))
        await console.until(begun.is_set)
        seen = await console.send("GET", "orders")
        release.set()
        assert (seen.status, (await stranger).status) == (200, 200)


async def test_it_serves_https(serve, tmp_path, read_access):
    pki = Pki(tmp_path)
    access, trust = read_access("0", (), pki.server, pki.server_key), ssl.create_default_context(cafile=pki.authority)
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    async with serve(orders=0, access=access, tls=trust) as console:
        assert console.door.url.startswith("https://")
        assert (await console.get("plant"))["name"] == "Resin line"
    with pytest.raises(InputError, match="not a PEM certificate and its key"):
        read_access("0", (), pki.server, pki.agent["private_key"])


def test_off_loopback_it_answers_to_addresses_and_to_the_names_that_it_was_given(tokens, read_access):
    access = read_access("0.0.0.0:8750", ["Line1.example.com"])
    names = ["192.0.2.1", "line1.example.com", "localhost", "line2.example.com", ""]
    assert [access.answers_to(name) for name in names] == [True, True, True, False, False]
    assert not replace(access, host="::1").answers_to("192.0.2.1")
    assert OPERATOR not in repr(access)


async def test_without_a_token_the_agent_makes_one_for_its_owner_alone_and_it_can_be_changed(
    serve, tmp_path, read_access
):
    async with serve(orders=0) as console:
        file, first = tmp_path / "agent.token", console.door.directions(True).split()[0].partition("#token=")[2]
        assert (file.read_text().strip(), file.stat().st_mode & 0o777) == (first, 0o600)
        assert console.door.directions(False) == f"{console.door.url} (sign in with the token in {file})"
        assert read_access("0").tokens.own == first
        assert (await console.send("GET", "state", headers=bearer(""))).status == 401
        await console.do("POST", "orders", ORDER, headers=bearer(first))
        file.unlink()
        assert (await console.send("GET", "state", headers=bearer(first))).status == 401
        await console.do("GET", "state", headers=bearer(file.read_text().strip()))
    file.chmod(0o644)
    with pytest.raises(InputError, match="others can read"):
        read_access("0")


def test_a_token_file_is_followed_while_the_agent_runs_and_a_slip_lets_nobody_in(tmp_path, monkeypatch, read_access):
    (file := tmp_path / "tokens").write_text(f"anna:{OPERATOR}")
    monkeypatch.setenv("BATCHPACE_OPERATOR_TOKEN_FILE", str(file))
    tokens = read_access("0").tokens
    file.write_text(f"short ben:{VIEWER}")
    assert [tokens.user(token) for token in (OPERATOR, "short", VIEWER)] == [None, None, User("ben", "operator")]
    file.unlink()
    assert [tokens.user(token) for token in (VIEWER, "")] == [None, None]
    assert not (tmp_path / "agent.token").exists()


async def test_off_loopback_it_makes_a_certificate_unless_a_proxy_adds_tls(serve, tmp_path, read_access):
    assert read_access("0.0.0.0:1", behind_proxy=True).tls is read_access("1").tls is None
    access, pem = read_access("0.0.0.0:0", ["line1.example.com"]), tmp_path / "agent.console.pem"
    made = pem.read_bytes()
    assert (tmp_path / "agent.console.key").stat().st_mode & 0o777 == 0o600
    async with serve(
        orders=0, access=replace(access, host="127.0.0.1"), tls=ssl.create_default_context(cafile=pem)
    ) as console:
        assert console.door.url.startswith("https://")
        await console.do("GET", "plant", server_hostname="line1.example.com")
    read_access("0.0.0.0:0")
    assert pem.read_bytes() == made
    read_access("0.0.0.0:0", ["192.0.2.7"])
    assert pem.read_bytes() != made


@pytest.mark.parametrize("text", ["secret", f"{VIEWER} {VIEWER}", f"a:b:{VIEWER}", "\n"])
def test_a_bad_token_file_is_refused_without_showing_it(text, tmp_path, monkeypatch, read_access):
    (tmp_path / "tokens").write_text(text)
    monkeypatch.setenv("BATCHPACE_VIEWER_TOKEN_FILE", str(tmp_path / "tokens"))
    with pytest.raises(InputError, match="tokens: ") as refusal:
        read_access("0")
    assert not any(word in refusal.value.cause for word in text.split())


def test_a_token_file_may_name_several_people(tmp_path, monkeypatch, read_access):
    (tmp_path / "tokens").write_bytes(f"\ufeffmes:{VIEWER}\r\n\r\n{OPERATOR}\r\n".encode())
    monkeypatch.setenv("BATCHPACE_OPERATOR_TOKEN_FILE", str(tmp_path / "tokens"))
    assert [read_access("0").tokens.user(token).name for token in (VIEWER, OPERATOR)] == ["mes", "operator"]


def test_run_says_what_is_wrong_with_its_address(cli, monkeypatch, tokens):
    monkeypatch.setattr("batchpace.cli.commands.run.set_up_logs", lambda *_: None)
    plant = FOLDER / "resin" / "plant.yaml"
    with socket.create_server(("127.0.0.1", 0)) as busy:
        outcome = cli("run", plant, "--listen", f"127.0.0.1:{busy.getsockname()[1]}")
    assert (outcome.code, "already in use; choose another with --listen" in outcome.err) == (1, True)
    outcome = cli("run", plant, "--listen", "localhost:99999")
    assert (outcome.code, "HOST:PORT" in outcome.err) == (2, True)
