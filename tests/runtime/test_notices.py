"""Webhooks hear of each alarm and task once, through failures and restarts."""

from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model.errors import InputError
from batchpace.runtime import notices
from batchpace.runtime.notices import Notifier
from batchpace_adapters.webhook import post
from tests.control.followed import Followed, cellar


@pytest.fixture
async def receiver():
    got = SimpleNamespace(status=200, bodies=[], tries=0)

    async def take(request):
        got.tries += 1
        got.bodies += [await request.json()] if got.status == 200 else []
        return web.Response(status=got.status)

    app = web.Application()
    app.router.add_post("/hook", take)
    async with TestServer(app, host="127.0.0.1") as server:
        got.url = str(server.make_url("/hook"))
        yield got


class Site(Followed):
    def __init__(self, hook):
        super().__init__(cellar("operator", extra=f"webhooks: [{hook}]"))

    def restart(self, *events):
        super().restart(*events)
        self.notifier = Notifier(self, 0, post)

    def tell(self, event):
        self.tick(event)

    def keep(self, row):
        self._recorder.add(self.now, [row])
        self._recorder.flush()

    async def look(self, times):
        for _ in range(times):
            await self.notifier.look(self.view)


async def test_each_notice_is_sent_once_even_across_a_restart(receiver):
    site = Site(f"{{url: '{receiver.url}'}}")
    await site.look(2)
    assert receiver.bodies == []
    await site.look(5)
    site.restart()
    site.wait(700)
    await site.look(9)
    assert [(body["kind"], body["text"]) for body in receiver.bodies] == [
        ("task", "Plant: Start B1 boil on K now"),
        ("start", "Plant: B1 boil has been due on K since Mon 01 Mar 00:00. Has it started?"),
    ]
    site.report("B1", "boil", started=0.1)
    await site.look(notices.FORGOTTEN_LOOKS + 2)
    assert not [row for row in site.journal.rows() if row[0] == "notified"]


async def test_a_failing_receiver_is_tried_ever_less_often_and_raises_an_alarm(receiver):
    site, receiver.status = Site(f"{{url: '{receiver.url}', send: [tasks]}}"), 500
    await site.look(40)
    assert (receiver.tries, site.alarms()) == (6, ["Webhook 1 gets no notices: it answered 500"])
    receiver.status = 200
    await site.look(40)
    assert ([body["kind"] for body in receiver.bodies], site.alarms()) == (["task"], [])


@pytest.mark.parametrize(
    "hook", ["{}", "{url: 'mailto://me:secret@127.0.0.1'}", "{url: 'http://me:secret@127.0.0.1/'}"]
)
def test_a_bad_address_is_refused_with_its_line(hook):
    with pytest.raises(InputError, match=r":6: .*(URL|url)") as refusal:
        parse_plant(cellar("operator", extra=f"webhooks: [{hook}]"))
    assert "secret" not in str(refusal.value)


def test_a_missing_variable_is_named():
    with pytest.raises(InputError, match="NO_SUCH_HOOK"):
        Site("{url_env: NO_SUCH_HOOK}")
