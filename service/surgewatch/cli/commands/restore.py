from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from surgewatch.cli.common import SiteArgument


def command(
    site_file: SiteArgument,
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A file that `backup` wrote.")],
    replace: Annotated[bool, typer.Option("--replace", help="Set aside what the data folder holds.")] = False,
) -> None:
    """Fill the data folder from a backup. Stop the service first."""
    from surgewatch.history.backup import restore
    from surgewatch.site.file import load_site

    folder = load_site(site_file).data
    aside = restore(source, folder, datetime.now(UTC), replace=replace)
    print(f"{folder}: restored and verified" + (f"; what it held before is in {aside}" if aside else ""))
