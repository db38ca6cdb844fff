from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from surgewatch.cli.common import SiteArgument


def command(
    site_file: SiteArgument,
    target: Annotated[Path, typer.Argument(metavar="FILE", help="A new zip file, or a folder for a dated one.")],
) -> None:
    """Save the whole data folder in one verified file. The service may keep running."""
    from surgewatch.history.backup import back_up
    from surgewatch.site.file import load_site

    now = datetime.now(UTC)
    if target.is_dir():
        target /= f"surgewatch-{now:%Y%m%dT%H%M%SZ}.zip"
    count = back_up(load_site(site_file).data, target, now)
    print(f"{target}: {count} files saved and verified")
