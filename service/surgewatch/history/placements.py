"""Where a tag stood, and when."""

from dataclasses import dataclass
from datetime import datetime

from surgewatch.site.tags import Measure, Tag


@dataclass(frozen=True)
class Placement:
    """One tag at one place. `Store.placements` gives those of a period."""

    tag: str
    settings: Tag
    """The tag, with the place that it had then."""
    since: datetime | None
    until: datetime | None
    """The first time at which it no longer stood there. None leaves a side open."""
    retired: bool = False
    """The site file no longer has the tag."""
    confirmed: bool = False
    """A person has given the dates. Otherwise a move is dated just after the last sample from before the edit."""

    @property
    def measures(self) -> Measure:
        return self.settings.measures

    @property
    def element(self) -> str:
        """Empty for a tag that had left the site file before places were recorded."""
        return self.settings.element

    @property
    def is_present(self) -> bool:
        return self.until is None and not self.retired

    @property
    def label(self) -> str:
        """The tag's name, with the place if that is not the one in the site file."""
        return self.tag if self.is_present or not self.element else f"{self.tag} at {self.element}"

    def overlaps(self, start: datetime | None, end: datetime | None) -> bool:
        return not ((start and self.until and self.until <= start) or (end and self.since and self.since >= end))


def place_of(tag: Tag) -> tuple[Measure, str, float | None]:
    """Tags with the same place measure the same thing."""
    return tag.measures, tag.element, tag.elevation
