import asyncio
import gc
import weakref
from contextlib import suppress

from surgewatch.live.memory import freeze_once


class Cycle:
    def __init__(self):
        self.itself = self


def test_what_is_loaded_is_left_out_of_collections_until_a_reload():
    async def scene():
        loaded = Cycle()
        alive, freezing = weakref.ref(loaded), asyncio.create_task(freeze_once(lambda: True))
        await asyncio.sleep(0)
        del loaded
        gc.collect()
        assert alive()
        freezing.cancel()
        with suppress(asyncio.CancelledError):
            await freezing
        gc.collect()
        assert not alive()

    try:
        asyncio.run(scene())
    finally:
        gc.freeze()  # As it was for the other tests.
