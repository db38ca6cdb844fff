"""E-mail for what calls for attention, for its advice and for its end. What has piled up goes into one message."""

import contextlib
import smtplib
import socket
from collections.abc import Sequence
from datetime import datetime
from email.message import EmailMessage
from email.utils import format_datetime, make_msgid
from urllib.parse import urlsplit

from surgewatch.alarms import Action, AuditEntry
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.core.tls import client_tls
from surgewatch.sinks.notify.base import DeliveryError, RejectedError, Sender
from surgewatch.site.alarms import EmailSettings

_LONGEST_SUBJECT = 200


class MailSender(Sender[EmailSettings]):
    batch = 50
    _reached: tuple[int, frozenset[str]] = (0, frozenset())
    """The last entry of a message that some recipients have yet to get, and those who have it."""

    def wants(self, entry: AuditEntry) -> bool:
        is_advice = entry.action is Action.ADVISED and entry.alert.sounding
        is_news = entry.annunciated or is_advice or entry.action in (Action.CLEARED, Action.ESCALATED)
        return super().wants(entry) and is_news

    def send(self, entries: Sequence[AuditEntry], now: datetime) -> None:
        last = entries[-1].sequence
        reached = self._reached[1] if self._reached[0] == last else frozenset()
        recipients = [address for address in self.settings.to if address not in reached]
        refused = self._submit(self._compose(entries, now), recipients)
        self._reached = last, frozenset(self.settings.to).difference(refused)
        if refused:
            answers = ", ".join(f"{address} ({code})" for address, (code, _) in refused.items())
            # When all are refused the fault lies in the set-up, and the message should wait for its repair.
            for_good = self._reached[1] and all(code >= 500 for code, _ in refused.values())
            raise (RejectedError if for_good else DeliveryError)(f"the server refused {answers}")

    def _submit(self, message: EmailMessage, recipients: list[str]) -> dict[str, tuple[int, bytes]]:
        settings = self.settings
        try:
            with contextlib.closing(self._connect()) as server:
                if settings.uses_starttls:
                    server.starttls(context=client_tls(settings.ca_file))
                if settings.username and settings.password:
                    server.login(settings.username, settings.password.reveal())
                refused = server.send_message(message, settings.sender, recipients)
                with contextlib.suppress(OSError):
                    server.quit()
                return refused
        except smtplib.SMTPRecipientsRefused as error:
            # A server that closes down part of the way through has taken the message for nobody.
            return dict.fromkeys(recipients, (421, b"")) | error.recipients
        except smtplib.SMTPAuthenticationError:
            raise DeliveryError("the server refused the username or password") from None
        except smtplib.SMTPResponseException as error:
            kind = (
                RejectedError if isinstance(error, smtplib.SMTPDataError) and error.smtp_code >= 500 else DeliveryError
            )
            raise kind(f"the server answered with code {error.smtp_code}") from None
        except UnicodeEncodeError:
            raise DeliveryError("the username and password must be ASCII") from None

    def _connect(self) -> smtplib.SMTP:
        url, timeout = urlsplit(self.settings.url), self.settings.timeout
        # smtplib's own choice of name asks DNS, which a plant network may not answer.
        host, own_name = url.hostname or "", socket.gethostname()
        if url.scheme == "smtps":
            context = client_tls(self.settings.ca_file)
            return smtplib.SMTP_SSL(host, url.port or 465, own_name, timeout=timeout, context=context)
        return smtplib.SMTP(host, url.port or 25, own_name, timeout)

    def _compose(self, entries: Sequence[AuditEntry], now: datetime) -> EmailMessage:
        latest = {entry.alert.id: entry for entry in entries}.values()
        lead = max(latest, key=lambda entry: (entry.alert.active, SEVERITY_RANK[entry.alert.severity]))
        more = f" (and {len(entries) - 1} more)" if entries[1:] else ""
        message = EmailMessage()
        message["Subject"] = _header_text(self.headline(lead)) + more
        message["From"], message["To"] = self.settings.sender, ", ".join(self.settings.to)
        message["Date"] = format_datetime(now)
        message["Message-ID"] = make_msgid(domain=self.settings.sender.rpartition("@")[2])
        message["Auto-Submitted"] = "auto-generated"
        parts = [*map(self._paragraph, entries), self.site_info.page_url]
        message.set_content("\n\n".join(filter(None, parts)), cte="quoted-printable")
        return message

    def _paragraph(self, entry: AuditEntry) -> str:
        alert, time = entry.alert, entry.time.astimezone(self.site_info.zone)
        lines = [self.headline(entry), f"{time:%Y-%m-%d %H:%M:%S %Z}"]
        if entry.action is Action.CLEARED:
            return "\n".join([*lines, f"No longer in alarm. It was: {alert.message}"])
        lines += [alert.message, alert.advice, f"({entry.reason})" if entry.reason not in ("", alert.message) else ""]
        return "\n".join(line for line in lines if line)


def _header_text(text: str) -> str:
    """One line. The library would decode an encoded word in it, which could hide a line break.

    >>> _header_text("PT1\\r\\nBcc: x =?utf-8?q?=0A?=")
    'PT1 Bcc: x = ?utf-8?q?=0A?='
    """
    printable = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable.split()).replace("=?", "= ?")[:_LONGEST_SUBJECT]
