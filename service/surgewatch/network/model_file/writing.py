"""Writes a changed copy of a model file, with the user's comments and layout kept."""

import os
import textwrap
import tomllib
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit
from pydantic import BaseModel
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Comment, Table, Whitespace

from surgewatch.core.files import read_text, read_toml, write_atomically
from surgewatch.core.settings import parse_settings
from surgewatch.errors import InputError
from surgewatch.network.model_file.loading import is_inp
from surgewatch.network.model_file.tables import ModelFile

_COMMENT_WIDTH = 118

_Keys = tuple[str | int, ...]


class TableChange(NamedTuple):
    """Keys to set in [table.name], as the file has them. None removes a key."""

    table: str
    name: str
    values: Mapping[str, Any]
    comment: str = ""
    """It stands above the table, if that is new."""


def write_changed(source: Path, target: Path, changes: Sequence[TableChange], heading: str = "") -> None:
    """`source` is a model file or a bare .inp. The copy names the same files as it does, from its own folder."""
    text = tomlkit.dumps({"network": source.name}) if is_inp(source) else read_text(source)
    data = tomllib.loads(text) if is_inp(source) else read_toml(source)
    named = _files(parse_settings(data, ModelFile, source), data)
    paths = {keys: _seen_from(target.parent, path, _at(data, keys)) for keys, path in named}
    new = [change for change in changes if change.name not in data.get(change.table, {})]
    _edit(data, paths, changes)
    try:
        document = tomlkit.parse(text)
        _edit(document, paths, [change for change in changes if change not in new])
        text = "\n".join([document.as_string().rstrip("\n") + "\n", *map(_new_table, new)])
        is_kept = tomllib.loads(text) == data
    except (TOMLKitError, ValueError):
        is_kept = False
    # An inline table cannot be added to further down. The content is then written anew, without the comments.
    text = _comment(heading) + (text if is_kept else tomlkit.dumps(data))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, text.encode())
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", target) from None


def _files(parsed: object, given: Any, keys: _Keys = ()) -> Iterator[tuple[_Keys, Path]]:
    """Every key that names a file, with that file."""
    if isinstance(parsed, Path):
        yield keys, parsed
    elif isinstance(parsed, BaseModel | dict) and isinstance(given, dict):
        for key, value in dict(parsed).items():
            if key in given:
                yield from _files(value, given[key], (*keys, key))
    elif isinstance(parsed, tuple | list) and isinstance(given, list):
        for position, (value, item) in enumerate(zip(parsed, given, strict=False)):
            yield from _files(value, item, (*keys, position))


def _seen_from(folder: Path, path: Path, as_given: str) -> str:
    if Path(as_given).expanduser().is_absolute():
        return as_given
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:
        # It is on another drive.
        return path.resolve().as_posix()


def _at(tree: Any, keys: _Keys) -> Any:
    for key in keys:
        tree = tree[key]
    return tree


def _edit(tree: MutableMapping[str, Any], paths: Mapping[_Keys, str], changes: Sequence[TableChange]) -> None:
    for keys, path in paths.items():
        if _at(tree, keys) != path:
            _at(tree, keys[:-1])[keys[-1]] = path
    for change in changes:
        table = tree.setdefault(change.table, {}).setdefault(change.name, {})
        for key, value in change.values.items():
            if value is None:
                table.pop(key, None)
            elif table.get(key) != value:
                below = _take_comments_below(table)
                table[key] = value
                for item in below:
                    table.add(item)


def _take_comments_below(table: object) -> list[Comment | Whitespace]:
    """From the first blank line after its last key on, comments belong to what follows, such as an example table."""
    body, taken = table.value.body if isinstance(table, Table) else [], list[Comment | Whitespace]()
    while body and isinstance(last := body[-1][1], Comment | Whitespace):
        taken.insert(0, last)
        body.pop()
    while taken and isinstance(taken[0], Comment):
        body.append((None, taken.pop(0)))
    return taken


def _new_table(change: TableChange) -> str:
    values = {key: value for key, value in change.values.items() if value is not None}
    return _comment(change.comment) + tomlkit.dumps({change.table: {change.name: values}})


def _comment(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, _COMMENT_WIDTH))
