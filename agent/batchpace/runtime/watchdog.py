"""Tells whether the agent is ticking, and tells systemd so."""

import asyncio
import logging
import os
import socket
import time

from batchpace.runtime.agent import Agent

log = logging.getLogger("batchpace")
_GRACE_S = 15.0


def is_ticking(agent: Agent) -> bool:
    return time.monotonic() - agent.ticked_at < agent.controller.plant.control.tick + _GRACE_S


async def notify_systemd(agent: Agent) -> None:
    """Reports readiness, then feeds the watchdog for as long as ticks happen. Outside systemd it does nothing."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    limit_us = os.environ.get("WATCHDOG_USEC", "")
    _send(address, "READY=1")
    while limit_us.isdecimal() and int(limit_us):
        if is_ticking(agent):
            _send(address, "WATCHDOG=1")
        await asyncio.sleep(int(limit_us) / 4e6)


def _send(address: str, message: str) -> None:
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), f"\0{address[1:]}" if address.startswith("@") else address)
    except OSError as error:
        log.warning("systemd cannot be told %s: %s", message, error)
