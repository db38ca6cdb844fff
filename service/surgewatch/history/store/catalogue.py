"""What a name stands for: a tag of the site, a tag that it no longer has, or a place that a tag has left."""

from surgewatch.errors import InputError, did_you_mean
from surgewatch.history.placements import Placement
from surgewatch.history.store import places
from surgewatch.history.store.pending import ANALYSED_MEASURES
from surgewatch.history.store.record import Record, Stretch
from surgewatch.history.store.series import Series, name_and_unit
from surgewatch.history.store.tables import Tables
from surgewatch.site.tags import Tag


class Catalogue:
    def __init__(self, tables: Tables) -> None:
        self._tables, self._places = tables, places.Places(tables)
        with tables.transaction():
            (unplaced,) = tables.connection.execute(places.UNPLACED).fetchone()
        if unplaced:
            with tables.transaction(write=True):
                places.adopt(tables)

    def present(self, name: str) -> Series:
        if name not in self._tables.series:
            raise self._unknown(name)
        return self._tables.series[name]

    def series(self, name: str) -> Series:
        return self._find(name)[0]

    def own(self, name: str, settings: Tag | None = None) -> Record:
        series, tag = (Series.of(name, settings), settings) if settings else self._find(name)
        return Record(self._tables, name, tag, [Stretch(series)])

    def at_place(self, name: str) -> Record:
        tables = self._tables
        if name in tables.tags:
            series, tag = tables.series[name], tables.tags[name]
        elif former := next((found for found in self._former(name) if found.label == name != found.tag), None):
            series, tag = Series.of(former.tag, former.settings), former.settings
        else:
            return self.own(name)
        with tables.transaction():
            return Record(tables, name, tag, self._places.measured_at(series, tag))

    def retired(self) -> dict[str, Tag]:
        with self._tables.transaction():
            return {name: tag for name, (key, tag) in self._places.retired().items() if self._places.of(key)}

    def analysed(self) -> list[str]:
        with self._tables.transaction():
            retired = {name: tag for name, (key, tag) in self._places.retired().items() if name != key}
        return [name for name, tag in {**self._tables.tags, **retired}.items() if tag.measures in ANALYSED_MEASURES]

    def placements(self, name: str | None) -> list[Placement]:
        with self._tables.transaction():
            if name is None:
                keys = self._places.keys()
            else:
                keys = [key for key, _ in self._places.retired().values() if name in (key, name_and_unit(key)[0])]
                keys += [self._tables.series[name].key] if name in self._tables.series else []
            return [found for key in keys for found in self._places.of(key)]

    def _former(self, label: str) -> list[Placement]:
        names = (label[:cut] for cut in range(len(label)) if label.startswith(" at ", cut))
        return [found for name in names for found in self.placements(name)]

    def _find(self, name: str) -> tuple[Series, Tag]:
        if name in self._tables.tags:
            return self._tables.series[name], self._tables.tags[name]
        with self._tables.transaction():
            retired = self._places.retired()
        if name not in retired:
            raise self._unknown(name)
        key, tag = retired[name]
        return Series.of(name_and_unit(key)[0], tag), tag

    def _unknown(self, name: str) -> InputError:
        return InputError(f'the site has no tag "{name}"{did_you_mean(name, self._tables.tags)}')
