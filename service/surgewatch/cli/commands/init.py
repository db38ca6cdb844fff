"""surgewatch init"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from surgewatch.site.tag_drafts import Draft


def command(
    inp: Annotated[Path, typer.Argument(metavar="INP", help="An EPANET network file.")],
    more: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="Further files for --tags-from.")
    ] = None,
    tags_from: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE_OR_URL", help="Draft the tags from a log's columns, or from opc.tcp://host:port."),
    ] = None,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="A broker that has the files' tags, each under its name.")
    ] = None,
    pipe_data: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Material, rating and wall thickness by pipe.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The folder to write to; by default that of INP.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page of INP, such as cp1250.")] = None,
) -> None:
    """Write a commented model.toml and site.toml for a network. No file is overwritten."""
    from surgewatch.cli.tag_offers import offers
    from surgewatch.errors import InputError
    from surgewatch.network.model_file.loading import load_inp
    from surgewatch.site.tag_drafts import draft_tags
    from surgewatch.site.templates import model_template, site_template

    if (more or mqtt) and not tags_from:
        raise InputError("further files and --mqtt belong to --tags-from")
    model, folder = load_inp(inp, encoding, pipe_data), out or inp.parent
    offered, sources = offers([*(tags_from or ()), *(more or ())], encoding, mqtt)
    drafts, pipes = draft_tags(model, offered), _seen_from(folder, pipe_data) if pipe_data else None
    texts = {
        folder / "model.toml": model_template(model, _seen_from(folder, inp), encoding, pipes),
        folder / "site.toml": site_template(model, "model.toml", drafts, sources),
    }
    if taken := next(filter(os.path.lexists, texts), None):
        raise InputError("exists already; move it away, or name another folder with --out", taken)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
            print(f"Wrote {path}")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", error.filename) from None
    if tags_from:
        _print_drafts(drafts)
    print(f"Fill in what you know, then run: surgewatch check {folder / 'site.toml'}")


def _seen_from(folder: Path, path: Path) -> str:
    relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    return (path.resolve() if relative.parts[:2] == ("..", "..") else relative).as_posix()


def _print_drafts(drafts: "list[Draft]") -> None:
    from surgewatch.cli.common import print_table

    matched = [draft for draft in drafts if draft.keys]
    shown = "measures", "element", "unit"
    rows = [
        [draft.offered.name, *(str(draft.keys.get(key, "")) for key in shown), "; ".join(draft.doubts)]
        for draft in matched
    ]
    if rows:
        print_table("Drafted tags", ["Tag", "Measures", "Element", "Unit", "Unsure"], rows)
    unsure = sum(bool(draft.doubts) for draft in matched)
    print(f"{len(matched)} of {len(drafts)} signals were matched, {unsure} of them marked UNSURE in site.toml.")
    if len(matched) < len(drafts):
        print("The others stand at its end as comments, marked NOT MATCHED.")
