"""Sends notices: to people's chat and mail through apprise, and as plain JSON to any other web address."""

import asyncio
import logging
import re
from collections.abc import Mapping
from typing import Any

import aiohttp

from batchpace.model.errors import InputError
from batchpace.model.webhooks import Webhook

_TIMEOUT = aiohttp.ClientTimeout(total=10)
_MARKUP = re.compile(r"<(?=[!@#]|users/|/?at\b|\w+:)|@(?=\w)|\](?=\()", re.IGNORECASE)
"""Where a chat would begin a mention or a link."""


def service_of(hook: Webhook) -> Any:
    """What apprise makes of the URL, or None for plain JSON. Raises `InputError`, which never repeats the URL."""
    url = hook.address()
    if hook.format == "json":
        return None
    import apprise  # It takes a good part of a second.

    logging.getLogger("apprise").setLevel(logging.CRITICAL + 1)  # Its messages may hold the URL's secrets.
    # Without pictures, a reader's program fetches nothing from elsewhere.
    asset = apprise.AppriseAsset(app_id="Batchpace", app_desc="Batchpace", image_url_mask="", image_url_logo="")
    if (service := apprise.Apprise.instantiate(url, asset)) is not None:
        service.redirects = False
    elif not hook.is_web:
        raise InputError(
            f"a webhook's {url.partition(':')[0]:.20}:// URL is incomplete, or of no service that apprise knows"
        )
    return service


async def post(hook: Webhook, notice: Mapping[str, object]) -> None:
    """Raises `OSError` unless it is accepted. No message repeats the URL, which may be a secret."""
    if not await asyncio.to_thread(_tell_people, hook, notice):
        await _post_json(hook.address(), {**notice, "text": _as_text(notice["text"])})


def _as_text(text: object) -> str:
    """A space of no width keeps an order named `<!channel>` from calling everyone."""
    return _MARKUP.sub("\\g<0>\u200b", str(text))


def _tell_people(hook: Webhook, notice: Mapping[str, object]) -> bool:
    """False if the webhook is not for people."""
    if (service := service_of(hook)) is None:
        return False
    import apprise

    is_mail = service.service_name == "E-Mail"
    text, kind = str(notice["text"]) if is_mail else _as_text(notice["text"]), "warning" if notice["urgent"] else "info"
    subject = " ".join(text.split())[:120] if is_mail else ""
    if not apprise.Apprise(service).notify(text, subject, kind, apprise.NotifyFormat.TEXT):
        raise OSError(f"{service.service_name} cannot be reached, or refused the notice")
    return True


async def _post_json(url: str, notice: Mapping[str, object]) -> None:
    headers = {"Idempotency-Key": str(notice["id"])}
    try:
        async with (
            aiohttp.ClientSession(timeout=_TIMEOUT, trust_env=True) as session,
            session.post(url, json=notice, headers=headers, allow_redirects=False) as answer,
        ):
            if not 200 <= answer.status < 300:
                raise OSError(f"it answered {answer.status}")
    except aiohttp.ClientSSLError:
        raise OSError("its certificate is not trusted") from None
    except (aiohttp.ClientError, TimeoutError):
        raise OSError("it did not answer") from None
