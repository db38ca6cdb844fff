from pathlib import Path
from typing import Annotated

import typer

from surgewatch.errors import InputError


def command(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the page is served.")] = "127.0.0.1:8040",
    data: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep what is stored here. By default it is thrown away.")
    ] = None,
    write: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Only write the demonstration's files, for other commands.")
    ] = None,
) -> None:
    """Watch an invented pumping scheme whose air vessel loses its air, and whose power fails."""
    from surgewatch.simulator.demo import write_demo

    if write is None:
        _run(listen, data)
        return
    import shlex

    site = shlex.quote(str(write_demo(write)))
    print(f"Wrote the site, the model and the network. Try, in two terminals:\n  surgewatch plant {site} --broker")
    print(f"  surgewatch run {site}")


def _run(listen: str, data: Path | None) -> None:
    from functools import partial
    from tempfile import TemporaryDirectory

    from surgewatch.cli.stopping import exit_on_signals, run_until_stopped

    exit_on_signals()
    from surgewatch.live.service import serve
    from surgewatch.network.model_file.loading import load_model
    from surgewatch.risk.screening import screen
    from surgewatch.simulator.demo import demo_site
    from surgewatch.simulator.demo.story import run_demo
    from surgewatch.simulator.mqtt import has_broker

    say = partial(print, flush=True)
    try:
        model = load_model(demo_site(Path(), listen).model)
    except InputError as error:
        raise InputError(error.cause, place="--listen") from None
    if data and data.exists() and not data.is_dir():
        raise InputError("is not a folder", data)
    screen(model, workers=1)  # The first run compiles the solver, which must not eat into the story.
    with TemporaryDirectory(prefix="surgewatch-demo-") as temporary:
        site = demo_site(data or Path(temporary), listen, mqtt=has_broker())
        say(f"Alder Hill, a simulated pumping scheme. Open http://{listen}/ and stop with Ctrl-C.")
        for name, source in site.sources.items():
            say(f"  source {name}: {source.url}")
        if not has_broker():
            say('  All tags are on OPC UA, since there is no MQTT broker. For one: pip install "surgewatch[demo]"')
        run_until_stopped(lambda stop: run_demo(site, model, serve, stop, say))
