"""Chat and mail, against stand-ins on loopback that refuse what the real services refuse."""

import asyncio
import email
import email.policy
import json
import ssl
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from aiosmtpd.smtp import SMTP
from apprise.plugins.google_chat import NotifyGoogleChat
from apprise.plugins.slack import NotifySlack

from batchpace.model.webhooks import Webhook
from batchpace_adapters.webhook import post, service_of
from tests.links.rig import plant_text

TEXT = "Start <!channel> <users/all> <at>ann</at> @everyone [B_1](x) now"
NOTICE = {"id": "1", "urgent": False, "subject": "<!channel>", "text": TEXT}


@asynccontextmanager
async def receiver(fits=lambda body: True, tls=None):
    async def take(request):
        bodies.append(body := json.loads(await request.read()))
        return web.Response(status=200 if fits(body) else 400, text="ok")

    app, bodies = web.Application(), []
    app.router.add_post("/{path:.*}", take)
    await (server := TestServer(app, host="127.0.0.1")).start_server(ssl=tls)
    try:
        yield f"127.0.0.1:{server.port}", bodies
    finally:
        await server.close()


def calls_nobody(body):
    text = json.dumps(body, ensure_ascii=False).replace("\\", "")
    return "channel" in text and not any(mark in text for mark in ("<!c", "<users", "<at>", "@everyone", "](x"))


async def test_teams_gets_a_card(pki, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(pki.authority))
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(pki.server, pki.server_key)
    async with receiver(lambda body: body.get("attachments"), tls) as (address, bodies):
        hook = Webhook(url=f"workflows://{address}/flow/signature")
        await post(hook, NOTICE)
    (card,) = bodies[0]["attachments"]
    assert (calls_nobody(card), [part["type"] for part in card["content"]["body"]]) == (True, ["TextBlock"])


@pytest.mark.parametrize(
    ("service", "target", "url", "fields"),
    [
        (NotifyGoogleChat, "notify_url", "gchat://space/key/token", {"text"}),
        (NotifySlack, "webhook_url", "slack://T1/B1/secret", None),
    ],
)
async def test_chats_get_only_what_they_know_and_a_refusal_shows_no_secret(monkeypatch, service, target, url, fields):
    async with receiver(lambda body: len(bodies) == 1 and (not fields or body.keys() == fields)) as (address, bodies):
        monkeypatch.setattr(service, target, f"http://{address}/hook")
        monkeypatch.setattr(service, "request_rate_per_sec", 0)
        await post(Webhook(url=url), NOTICE)
        with pytest.raises(OSError, match=r"^[\w ]+ cannot be reached, or refused the notice$"):
            await post(Webhook(url=url), NOTICE)
    assert calls_nobody(bodies[0])


def test_the_address_that_a_service_shows_is_recognised_unless_json_is_asked_for():
    teams = "https://a.westeurope.logic.azure.com/workflows/abc/triggers/manual/paths/invoke?api-version=1&sig=s"
    chat = "https://chat.googleapis.com/v1/spaces/AAA/messages?key=k&token=t"
    assert [type(service_of(Webhook(url=url))).__name__ for url in (teams, chat)] == [
        "NotifyWorkflows",
        "NotifyGoogleChat",
    ]
    assert service_of(Webhook(url=teams, format="json")) is None


async def test_check_sends_a_test_notice_by_mail_and_as_json_and_says_which_failed(cli, tmp_path):
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    mailbox = Mailbox()
    relay = await asyncio.get_running_loop().create_server(lambda: SMTP(mailbox, hostname="relay"), "127.0.0.1", 0)
    async with relay, receiver() as (good, bodies), receiver(lambda body: False) as (bad, _):
        mail = f"mailto://127.0.0.1:{relay.sockets[0].getsockname()[1]}?from=agent@example.com&to=shift@example.com"
        hooks = [{"url": url} for url in (mail, f"http://{good}/", f"http://{bad}/")]
        (path := tmp_path / "plant.yaml").write_text(
            json.dumps(json.loads(plant_text({"plc": {}})) | {"name": "<!channel>", "webhooks": hooks})
        )
        outcome = await asyncio.to_thread(cli, "check", path, "--test-notice")
    assert outcome.code == 1
    assert outcome.out.splitlines()[-3:] == [
        "Webhook 1 (E-Mail) took a test notice.",
        "Webhook 2 (JSON) took a test notice.",
        "Webhook 3 (JSON) FAILED: it answered 400",
    ]
    assert (mailbox[0]["To"], mailbox[0]["Subject"].startswith("<!channel>: ")) == ("shift@example.com", True)
    assert "<!channel>" not in "".join(
        part.get_content() for part in mailbox[0].walk() if "html" in part.get_content_type()
    )
    assert (bodies[0]["kind"], bodies[0]["plant"], calls_nobody(bodies[0]["text"])) == ("test", "<!channel>", True)


def test_check_refuses_a_service_that_nobody_knows(cli, tmp_path):
    document = json.loads(plant_text({"plc": {}})) | {"webhooks": [{"url": "ftp://127.0.0.1/x"}]}
    (path := tmp_path / "plant.yaml").write_text(json.dumps(document))
    assert "ftp:// URL is incomplete, or of no service" in cli("check", path).err
