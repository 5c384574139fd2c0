"""What it costs to take in sensor messages: the agent's MQTT client beside aiomqtt, and Sparkplug's decoding.

Both clients are paho-mqtt underneath. They only count the messages, which come through Mosquitto from another process.
"""

import argparse
import asyncio
import multiprocessing
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt
from load_mqtt import Sensors, free_port, mosquitto

from batchpace.model.connections import Connection
from batchpace.model.tags import Tag
from batchpace_adapters.mqtt.client import open_client
from batchpace_adapters.sparkplug.codec import Payload, decode

SIGNALS = [Tag(f"U{n}", "pv_s", "REAL", False, f"batchpace/U{n}/pv_s", ()) for n in range(1000)]


def publish(port: int, hz: float) -> None:
    sensors = Sensors(SIGNALS)
    sensors.hz = hz
    asyncio.run(sensors.publish(port))


async def by_the_agent(port: int, counts: list[int]) -> None:
    async with open_client(Connection(url=f"mqtt://127.0.0.1:{port}"), lambda some: counts.append(len(some))) as client:
        await client.subscribe(["batchpace/#"])
        await client.watch()


async def by_aiomqtt(port: int, counts: list[int]) -> None:
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("batchpace/#")
        async for _ in client.messages:
            counts.append(1)


async def measure(hz: float, seconds: float) -> None:
    with TemporaryDirectory() as folder:
        async with mosquitto(Path(folder), port := free_port()):
            publisher = multiprocessing.get_context("spawn").Process(target=publish, args=(port, hz), daemon=True)
            publisher.start()
            for name, listen in (("The agent's", by_the_agent), ("aiomqtt", by_aiomqtt)):
                listening = asyncio.create_task(listen(port, counts := []))
                while not counts:
                    await asyncio.sleep(0.1)
                counts.clear()
                began = time.process_time()
                await asyncio.sleep(seconds)
                cpu_s, count = time.process_time() - began, sum(counts)
                print(f"| {name} | {count / seconds:,.0f} | {1e6 * cpu_s / count:.0f} µs | {cpu_s / seconds:.0%} |")
                listening.cancel()
                await asyncio.wait([listening])
            publisher.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hz", type=float, default=10, help="how often each of 1,000 sensors publishes")
    parser.add_argument("--seconds", type=float, default=10)
    args = parser.parse_args()
    print("| Client | Messages a second | CPU time for each | Share of a core |\n| --- | --- | --- | --- |")
    asyncio.run(measure(args.hz, args.seconds))
    data = Payload(seq=1, metrics=[{"alias": n, "float_value": n / 7} for n in range(1000)]).SerializeToString()
    began = time.process_time()
    count = sum(len(decode(data)[1]) for _ in range(100))
    print(f"\nSparkplug: {1e6 * (time.process_time() - began) / count:.1f} µs of CPU time for each metric.")


if __name__ == "__main__":
    main()
