"""What all channels share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any, Generic, TypeVar

from surgewatch.alarms import Action, Alert, AuditEntry
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.errors import SurgewatchError
from surgewatch.site.alarms import Channel

PAYLOAD_VERSION = 1
ChannelT = TypeVar("ChannelT", bound=Channel)


class DeliveryError(SurgewatchError):
    """Worth trying again. The text is shown to operators, so it holds no secret and no URL."""


class RejectedError(DeliveryError):
    """The receiver will never take this one message, which must not hold up those behind it."""


class UnconfirmedError(DeliveryError):
    """The messages were sent, but whether they arrived cannot be learnt. Sending them again would tell no more."""


@dataclass(frozen=True)
class SiteInfo:
    """What every notification says of where it comes from."""

    name: str
    zone: tzinfo
    page_url: str | None


class Sender(ABC, Generic[ChannelT]):
    """Speaks one protocol. Its calls block for up to the channel's timeout."""

    batch = 1
    """The most entries that one `send` takes."""
    resend: float | None = None
    """Seconds between calls of `restate`."""

    def __init__(self, settings: ChannelT, site_info: SiteInfo) -> None:
        self.settings, self.site_info = settings, site_info

    @abstractmethod
    def send(self, entries: Sequence[AuditEntry], now: datetime) -> None:
        """Return only once the receiver has taken them."""

    def restate(self, alerts: Sequence[Alert], now: datetime) -> None:
        """Repeat the current alerts to a receiver that would forget them."""
        return

    def wants(self, entry: AuditEntry) -> bool:
        return self.concerns(entry.alert)

    def concerns(self, alert: Alert) -> bool:
        """Judged by the peak, so that whoever heard of an alarm also hears of its end."""
        severe = SEVERITY_RANK[alert.peak_severity] >= SEVERITY_RANK[self.settings.min_severity]
        return severe and (alert.escalated if self.settings.escalation_only else alert.announced)

    def headline(self, entry: AuditEntry) -> str:
        words = {
            Action.CLEARED: "RESOLVED",
            Action.ADVISED: "ADVICE",
            Action.ESCALATED: f"UNACKNOWLEDGED {entry.alert.severity.upper()}",
        }
        word = entry.alert.severity.upper() if entry.annunciated else entry.action.replace("_", " ").upper()
        return f"[{words.get(entry.action, word)}] {self.site_info.name}: {entry.alert.subject}"

    def payload(self, entry: AuditEntry) -> dict[str, Any]:
        head = {"version": PAYLOAD_VERSION, "site": self.site_info.name, "page_url": self.site_info.page_url}
        return head | {"headline": self.headline(entry)} | entry.to_json()
