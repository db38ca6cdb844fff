"""One POST for each entry of the audit trail."""

from collections.abc import Sequence
from datetime import datetime

from surgewatch.alarms import AuditEntry
from surgewatch.sinks.notify.base import Sender
from surgewatch.sinks.notify.posting import post_json
from surgewatch.site.alarms import WebhookSettings


class WebhookSender(Sender[WebhookSettings]):
    def send(self, entries: Sequence[AuditEntry], now: datetime) -> None:
        for entry in entries:
            post_json(self.settings, self.settings.url, self.payload(entry))
