"""`check --test-notice`."""

import asyncio
from time import time

from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.runtime.notices import Notice, body_of
from batchpace_adapters.webhook import post, service_of


def send_test_notices(plant: Plant) -> bool:
    """Prints what became of each, and returns whether all were taken."""
    if not plant.webhooks:
        raise InputError("--test-notice: the plant file has no `webhooks`")
    notice, taken = Notice("alarms", (), "test", "", "This is a test notice. Nothing is wrong."), 0
    for number, hook in enumerate(plant.webhooks, start=1):
        name = f"Webhook {number} ({getattr(service_of(hook), 'service_name', 'JSON')})"
        try:
            asyncio.run(post(hook, body_of(notice, "test", plant, time())))
            print(f"{name} took a test notice.")
            taken += 1
        except OSError as error:
            print(f"{name} FAILED: {error}")
    return taken == len(plant.webhooks)
