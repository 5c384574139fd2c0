"""The `webhooks` of a plant file: where alarms and tasks go, for people who are not looking at the console."""

import os
import re
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from batchpace.model.errors import InputError
from batchpace.model.fields import Section

NoticeKind = Literal["alarms", "tasks"]


class Webhook(Section):
    """Where notices go: a chat or mail, by any URL that apprise takes, or a web address that gets them as JSON."""

    url: str | None = None
    url_env: str | None = None
    """The environment variable that holds the URL, where that is a secret. The journal keeps the plant file."""
    format: Literal["json"] | None = None
    """Posts the plain JSON even to an address that is known to be a chat's."""
    send: tuple[NoticeKind, ...] = Field(("alarms", "tasks"), min_length=1)
    """`tasks` are the starts that are due and wait for a person, to make or to approve."""

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("a webhook needs either `url` or `url_env`")
        if self.url is not None and not self._is_usable(self.url, may_log_in=False):
            raise ValueError("write the URL like https://HOST/PATH; one with a user or password belongs in `url_env`")
        return self

    def address(self) -> str:
        """Raises `InputError`, which never repeats the URL."""
        url = self.url or os.environ.get(self.url_env or "", "").strip()
        if not self._is_usable(url, may_log_in=True):
            cause = f"the environment variable {self.url_env} must hold a webhook's URL"
            raise InputError(f"{cause}, like https://HOST/PATH")
        return url

    @property
    def is_web(self) -> bool:
        return self.address().lower().startswith(("http:", "https:"))

    def _is_usable(self, url: str, may_log_in: bool) -> bool:
        try:
            parts = urlsplit(url)
            if parts.scheme in ("http", "https"):
                return bool(parts.hostname) and parts.port != 0 and "@" not in parts.netloc
        except ValueError:
            return False
        has_password = parts.password or re.search(r"[?&]pass(word)?=", url)
        return "://" in url and not self.format and (may_log_in or not has_password)
