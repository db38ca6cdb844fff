import io
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from surgewatch.cli.common import SiteArgument
from surgewatch.errors import InputError, did_you_mean


def command(
    site_file: SiteArgument,
    tags: Annotated[list[str] | None, typer.Option("--tag", help="May be repeated; without it, every tag.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first time to include.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The first time to leave out.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A file instead of standard output.")] = None,
    kind: Annotated[
        Literal["csv", "parquet"] | None, typer.Option("--format", help="By default, as the file's name ends.")
    ] = None,
) -> None:
    """Write stored samples as CSV or Parquet, in each tag's unit."""
    from surgewatch.history.export import csv_text, write_csv, write_parquet
    from surgewatch.history.importing.zones import parse_time
    from surgewatch.history.store import Store
    from surgewatch.site.file import load_site

    site = load_site(site_file)
    first, last = parse_time("--from", start, site.zone), parse_time("--to", end, site.zone)
    if first and last and last <= first:
        raise InputError("must be later than --from", place="--to")
    if output is None and kind == "parquet":
        raise InputError("Parquet needs a file; give --output", place="--format")
    if output is not None and (not output.absolute().parent.is_dir() or (output.exists() and not output.is_file())):
        raise InputError("must be a file in a folder that exists", output, "--output")
    with Store(site) as store:
        store.changes.finish_interrupted()
        known = [*site.tags, *store.retired_tags()]
        for name in (names := list(dict.fromkeys(tags or known))):
            if name not in known:
                raise InputError(f'the site has no tag "{name}"{did_you_mean(name, known)}', place="--tag")
        if output is None:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8")
            sys.stdout.writelines(csv_text(store, names, first, last))
        elif kind == "parquet" or (kind is None and output.suffix.lower() == ".parquet"):
            write_parquet(store, names, first, last, output)
        else:
            write_csv(store, names, first, last, output)
