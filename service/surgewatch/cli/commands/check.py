"""surgewatch check"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from surgewatch.cli.common import JsonOption, ModelArgument, print_json, print_table, say

if TYPE_CHECKING:
    from surgewatch.network.model import Model
    from surgewatch.site.file import Site


def command(path: ModelArgument, as_json: JsonOption = False) -> None:
    """Validate a model or a site, and show what had to be assumed."""
    from surgewatch.cli.loading import open_model, open_site
    from surgewatch.core.formatting import some_of
    from surgewatch.network.model_json import check_json

    model, site = open_model(path, warn=False), open_site(path)
    document = check_json(model)
    if site:
        from surgewatch.live.preflight import check_startable

        check_startable(site, path)
        document["counts"] |= {"sources": len(site.sources), "tags": len(site.tags)}
        document["warnings"] = [*document["warnings"], *_guessed_spellings(site, path), *_of_history(site, model)]
    if as_json:
        print_json(document)
        return
    counts = (f"{count} {noun[:-1] if count == 1 else noun}" for noun, count in document["counts"].items() if count)
    print(f"{path} is valid: {', '.join(counts)}.")
    for warning in document["warnings"]:
        say(f"Warning: {warning}.")
    if cut_off := document["cut_off_nodes"]:
        say(f"Cut off by closed links: {some_of(cut_off)}.")
    if model.assumptions:
        rows = ((found.parameter, some_of(found.elements, 5), found.message) for found in model.assumptions)
        print_table("Assumptions", ("Key that settles it", "For", "Assumed"), rows)


def _guessed_spellings(site: "Site", path: Path) -> Iterator[str]:
    """Nothing else shows a name or an address to be misread: a tag's data would just never come."""
    from surgewatch.core.files import is_code_page_guessed, read_text, read_toml
    from surgewatch.core.formatting import listed

    texts = (text for name, tag in site.tags.items() for text in (name, tag.address or "", tag.element))
    accented = [text for text in dict.fromkeys(texts) if not text.isascii()]
    for file in (path, None if site.tags_encoding else site.tags_file):
        if file and is_code_page_guessed(file):
            content = read_text(file)
            values = [text for text in _strings(read_toml(path)) if not text.isascii()] if file == path else []
            if found := [f'"{text}"' for text in dict.fromkeys([*accented, *values]) if text in content]:
                yield (
                    f"{file.name} is not Unicode, and is read as Western European (cp1252); "
                    f"if that misspells {listed(found)}, save it as UTF-8"
                )


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _strings(inner)


def _of_history(site: "Site", model: "Model") -> Iterator[str]:
    """What an edit of the site file, or a correction, means for the data folder. Nothing there is changed."""
    from surgewatch.calibration.corrected import outdated_warning
    from surgewatch.core.database import StorageError
    from surgewatch.history.past import place_notes, unknown_pipes
    from surgewatch.history.store import Store, has_history

    yield from unknown_pipes(site, model)
    try:
        if not has_history(site):
            return
        with Store(site) as store:
            for note, is_settled in place_notes(store, model):
                if not is_settled:
                    yield f"{note}; `places set` confirms or corrects that"
            if warning := outdated_warning(store):
                yield warning
    except StorageError as error:  # as for a user who may read the site file, but not the service's folder
        yield f"the history was not checked, since {error}"
