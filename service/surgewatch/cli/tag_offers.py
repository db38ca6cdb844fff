"""The signals that `init --tags-from` is given: the series of files, and the variables of OPC UA servers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from surgewatch.errors import InputError
from surgewatch.site.connections import OpcUaSettings, checked_broker_url, checked_topic_filter
from surgewatch.site.secrets import checked_url
from surgewatch.site.tag_drafts import Offered, same_signal

MOST_VARIABLES = 10_000

Sources = dict[str, dict[str, str]]


def offers(origins: Sequence[str], encoding: str | None, mqtt: str | None) -> tuple[list[Offered], Sources]:
    """A variable that a file has too keeps the file's name, so that one tag serves the import and the service."""
    found: dict[str, Offered] = {}
    for path in (Path(origin) for origin in origins if "://" not in origin):
        for offered in _of_a_file(path, encoding):
            found.setdefault(offered.name, offered)
    in_files, sources = {same_signal(name): name for name in found}, Sources()
    for number, url in enumerate((origin for origin in origins if "://" in origin), 1):
        source = "plc" if number == 1 else f"plc{number}"
        sources[source] = {"kind": "opcua", "url": url}
        for offered in _of_a_server(url, source):
            if (name := in_files.pop(same_signal(offered.name), None)) is not None:
                logged = found[name]
                unit, values = offered.unit or logged.unit, offered.values if offered.unit else logged.values
                found[name] = replace(offered, name=name, unit=unit, values=values)
            else:
                found[f"{source}_{offered.name}" if offered.name in found else offered.name] = offered
    if mqtt:
        try:
            sources["broker"] = {"kind": "mqtt", "url": checked_broker_url(mqtt)}
            for name in in_files.values():
                topic = checked_topic_filter(name.replace("+", "_").replace("#", "_"))
                found[name] = replace(found[name], source="broker", address=topic)
        except ValueError as error:
            raise InputError(str(error), place="--mqtt") from None
    return [replace(offered, name=name) for name, offered in found.items()], sources


def _of_a_file(path: Path, encoding: str | None) -> list[Offered]:
    from surgewatch.history.importing.preview import preview

    return [Offered(series.name, series.unit, tuple(series.values)) for series in preview(path, encoding)]


def _of_a_server(url: str, source: str) -> list[Offered]:
    from surgewatch.history.importing.unit_names import canonical
    from surgewatch.sources.browse import browse

    try:
        settings = OpcUaSettings(kind="opcua", url=checked_url(url, ["opc.tcp"]))
    except ValueError as error:
        raise InputError(str(error), place="--tags-from") from None
    variables = browse(settings, Path("pki"), None, MOST_VARIABLES)
    if len(variables) == MOST_VARIABLES:
        cause = f"has over {MOST_VARIABLES:,} variables; list a part of them with `surgewatch browse --node`"
        raise InputError(f"{url} {cause}", place="--tags-from")
    last_names = Counter(variable.path[-1] for variable in variables)
    return [
        Offered(
            name=variable.path[-1] if last_names[variable.path[-1]] == 1 else "_".join(variable.path),
            unit=canonical(variable.unit or ""),
            values=() if variable.value is None else (float(variable.value),),
            source=source,
            address=variable.address,
            label=" ".join(variable.path),
        )
        for variable in variables
        if variable.array_length is None
    ]
