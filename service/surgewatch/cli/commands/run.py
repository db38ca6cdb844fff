from surgewatch.cli.common import SiteArgument


def command(path: SiteArgument) -> None:
    """Run the service until SIGTERM or Ctrl-C. SIGHUP reloads the site and its model."""
    import asyncio
    import gc
    import logging
    import signal
    import sys

    from surgewatch.cli.stopping import exit_if_stuck, exit_now, exit_on_signals, run_until_stopped

    exit_on_signals()
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from surgewatch.live.memory import share_one_heap

    share_one_heap()
    from surgewatch.live.process import read_configuration, run_site

    sys.setswitchinterval(0.001)  # The event loop waits this long for the GIL behind each busy thread.
    configuration = read_configuration(path)
    # A collection stops every thread. So the young ones are short, and the full ones rare and without the libraries.
    gc.freeze()
    gc.set_threshold(2000, 5, 200)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", force=True)

    async def work(stop: asyncio.Event) -> None:
        guard = asyncio.create_task(exit_if_stuck(stop))
        await run_site(path, configuration, stop)
        guard.cancel()
        exit_now()

    run_until_stopped(work)
