"""The site file."""

from pathlib import Path
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from surgewatch.errors import InputError, did_you_mean
from surgewatch.settings import RelativePath, Settings, read_settings
from surgewatch.site.alarms import AlarmSettings
from surgewatch.site.commissioning import CommissioningSettings
from surgewatch.site.connections import InfluxSettings, SourceSettings
from surgewatch.site.events import EventSettings, FatigueSettings
from surgewatch.site.history import HistorySettings
from surgewatch.site.http import HttpSettings
from surgewatch.site.reports import ReportSettings
from surgewatch.site.screening import ScreeningSettings
from surgewatch.site.tags import Tag
from surgewatch.site.twin import TwinSettings


class Site(Settings):
    name: str = "surgewatch"
    model: RelativePath
    data: RelativePath = Field(Path("data"), validate_default=True)
    timezone: str = "UTC"
    sources: dict[str, SourceSettings] = Field(default_factory=dict)
    tags: dict[str, Tag] = Field(default_factory=dict)
    influxdb: InfluxSettings | None = None
    history: HistorySettings = Field(default_factory=HistorySettings)
    events: EventSettings = Field(default_factory=EventSettings)
    fatigue: FatigueSettings = Field(default_factory=FatigueSettings)
    reports: ReportSettings = Field(default_factory=ReportSettings)
    alarms: AlarmSettings = Field(default_factory=AlarmSettings)
    http: HttpSettings = Field(default_factory=HttpSettings)
    screening: ScreeningSettings = Field(default_factory=ScreeningSettings)
    twin: TwinSettings = Field(default_factory=TwinSettings)
    commissioning: CommissioningSettings = Field(default_factory=CommissioningSettings)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f'"{name}" is not a time zone; write one such as "Europe/Prague"') from None
        return name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


def load_site(path: Path) -> Site:
    site = read_settings(path, Site)
    for name, tag in site.tags.items():
        if tag.source is not None and tag.source not in site.sources:
            cause = f'there is no source "{tag.source}"{did_you_mean(tag.source, site.sources)}'
            raise InputError(cause, path, f"tags.{name}.source")
    return site
