import asyncio
import threading

from service.core.computing import Lane


def test_requests_that_wait_share_a_lot_and_none_joins_one_that_has_begun():
    lane, lots = Lane("test", 16), []
    begun, released = threading.Event(), threading.Event()

    def work(items):
        lots.append(sorted(items))
        begun.set()
        released.wait(60)
        return {item: item.upper() for item in items}

    async def result(group, item):
        return (await lane.run_in_a_lot(group, item, work))[item]

    def ask(group, item):
        return asyncio.create_task(result(group, item))

    async def scene():
        first, cancelled = ask(1, "a"), ask(1, "b")
        await asyncio.to_thread(begun.wait, 60)
        cancelled.cancel()
        later = [ask(1, "a"), ask(2, "d"), ask(1, "c"), ask(1, "a")]
        later += [ask(3, f"e{number}") for number in range(20)]
        released.set()
        return await asyncio.gather(first, *later)

    assert asyncio.run(scene()) == [*"AADCA", *(f"E{number}" for number in range(20))]
    assert sorted(lots)[:3] == [["a", "b"], ["a", "c"], ["d"]]
    assert sorted(map(len, sorted(lots)[3:])) == [4, 16]
