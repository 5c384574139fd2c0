import asyncio
from contextlib import asynccontextmanager

from batchpace.messages import Answer, Echo, Go, Heartbeat, State
from batchpace_sim.pacing import pace
from tests.sim.bench import HOUR, LINE, Hand


@asynccontextmanager
async def paced(sim, speed):
    """Yields a queue of the beats that are delivered."""
    beats = asyncio.Queue()

    async def deliver(events):
        beats.put_nowait(next(event.beat for event in events if isinstance(event, Heartbeat)))

    task = asyncio.create_task(pace(sim, deliver, speed))
    try:
        async with asyncio.timeout(30):
            yield beats
    finally:
        task.cancel()
        await asyncio.wait([task])


async def turns():
    for _ in range(20):
        await asyncio.sleep(0)


async def test_flat_out_it_takes_one_stride_for_each_echo():
    sim = Hand().sim
    async with paced(sim, None) as beats:
        for stride in range(5):
            await turns()
            assert sim.beat == await beats.get() == 1 + stride * sim.lead_s
            sim.write(Echo("plc", sim.beat - 1))
            await turns()
            assert sim.beat == 1 + stride * sim.lead_s
            sim.write(Echo("plc", sim.beat))


async def test_it_waits_for_the_go_of_a_staged_command():
    hand = Hand()
    async with paced(hand.sim, None) as beats:
        beat = await beats.get()
        hand.sim.write(hand.draft("R1", "A", "rinse", "rinse"))
        hand.sim.write(Echo("plc", beat))
        await turns()
        assert hand.sim.write(Go("R1", 1))[0].answer == Answer.ACCEPTED
        assert await beats.get() > beat


async def test_once_the_agent_is_silent_it_finishes_what_runs():
    hand = Hand(LINE + "control: {heartbeat_timeout: 50ms}")
    async with paced(hand.sim, 1e6) as beats:
        await beats.get()
        hand.send("R1", "A", "rinse", "rinse")
        while await beats.get() < 2 * HOUR:
            pass
    assert (hand.status("R1").state, hand.status("R1").ended_beat) == (State.IDLE, 1 + HOUR)


async def test_the_speed_can_be_changed_while_it_runs():
    sim = Hand().sim
    async with paced(sim, 1e6) as beats:
        await beats.get()
        sim.speed = 4
        while not beats.empty():
            beats.get_nowait()
        await beats.get()
        before = await beats.get()
        assert await beats.get() == before + 1
