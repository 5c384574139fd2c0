from batchpace.messages import Display, Echo, Go, PlanNotice
from batchpace_adapters.links.outbox import CAPACITY, Outbox
from tests.links.rig import START


async def test_only_the_latest_is_kept_and_nothing_overtakes_a_command():
    outbox = Outbox()
    for n in range(5000):
        for write in (Display("R1", n, "", None), PlanNotice("plc", str(n)), Echo("plc", n)):
            assert outbox.put(write)
    for write in (START, Go("R1", 1), Echo("plc", 5000), Echo("plc", 5001)):
        outbox.put(write)
    assert [await outbox.get() for _ in range(5)] == [
        Echo("plc", 4999),
        START,
        Go("R1", 1),
        Echo("plc", 5001),
        [Display("R1", 4999, "", None), PlanNotice("plc", "4999")],
    ]


async def test_a_full_outbox_refuses_the_newest_command():
    outbox = Outbox()
    assert [outbox.put(Go("R1", n)) for n in range(CAPACITY + 1)] == [True] * CAPACITY + [False]
    assert await outbox.get() == Go("R1", 0)
