import asyncio
import email
import email.policy
import ipaddress
import json
import queue
import socket
import ssl
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt import client as paho

import servers
from servers import wait_until
from sources.harness import mqtt_client
from surgewatch.alarms import AlarmManager, Condition
from surgewatch.core.settings import parse_settings
from surgewatch.errors import InputError
from surgewatch.sinks.notify import Notifier
from surgewatch.sinks.notify.mqtt import MqttSender, _OtherVersionError
from surgewatch.site.alarms import AlarmSettings


def now():
    return datetime.now(UTC)


def risk(severity, key="low", subject="trip:PU1"):
    return Condition("risk", key, subject, severity, "It would reach 19.4 bar in Plzeň.", "Stop pump 2.")


@contextmanager
def service(folder, **channels):
    settings = AlarmSettings(on_delay=0, health_on_delay=0, off_delay=0, repeat_off_delay=0, channels=channels)
    with AlarmManager(settings, folder) as alarm_manager:
        notifier = Notifier(alarm_manager, "Hill", ZoneInfo("Asia/Tokyo"), first_pause=0.02)
        loop = asyncio.new_event_loop()
        task = loop.create_task(notifier.run())
        thread = threading.Thread(target=loop.run_until_complete, args=(asyncio.wait([task]),))
        thread.start()
        try:
            yield alarm_manager, notifier
        finally:
            loop.call_soon_threadsafe(task.cancel)
            thread.join()
            loop.close()


def drained(notifier):
    wait_until(lambda: not any(status.backlog for status in notifier.status()))
    return notifier.status()[0]


def failure(notifier):
    return wait_until(lambda: notifier.status()[0].error)


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    """A self-signed certificate for 127.0.0.1 and its key in one file, and a server's context with them."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    day = timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now() - day, now() + day)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(servers.HOST))])
    pem, file = serialization.Encoding.PEM, tmp_path_factory.mktemp("tls") / "server.pem"
    file.write_bytes(
        builder.add_extension(address, False).sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(file)
    return file, context


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answer(body)
        if status == 200:
            self.server.taken.append(body | {"authorization": self.headers["Authorization"]})
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def webhook(context=None):
    with HTTPServer((servers.HOST, 0), Hook) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.taken, server.answer = [], lambda body: 200
        url = f"{'https' if context else 'http'}://{servers.HOST}:{server.server_port}/hook/údržba?key=private"
        server.channel = {"kind": "webhook", "url": url}
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def story(hook):
    return [(body["action"], body["alert"]["id"]) for body in hook.taken]


def test_alertmanager_follows_severity_shelving_a_restart_and_the_end(tmp_path):
    with servers.alertmanager() as manager:

        def fires(*severities):
            wait_until(lambda: [alert["labels"]["severity"] for alert in manager.alerts()] == list(severities), 20)

        with service(tmp_path, am={"kind": "alertmanager", "url": manager.url}) as (alarm_manager, _):
            alarm_manager.report("screening", [risk("warning")], now())
            fires("warning")
            (alert,) = manager.alerts()
            assert alert["labels"].items() >= {"alertname": "SurgewatchRisk", "site": "Hill"}.items()
            assert alert["annotations"].items() >= {"subject": "trip:PU1", "advice": "Stop pump 2."}.items()
            for severity in ("critical", "warning", "critical"):
                alarm_manager.report("screening", [risk(severity)], now())
                fires(severity)
            alarm_manager.shelve("risk-low", "ana", now(), 600, "known")
            fires()
            alarm_manager.unshelve("risk-low", "ana", now())
            fires("critical")
            alarm_manager.report("screening", [], now())
            fires()
            alarm_manager.report("screening", [risk("critical"), risk("warning", "high")], now())
        channel = {"kind": "alertmanager", "url": manager.url + "/", "resend": 0.5, "min_severity": "critical"}
        with service(tmp_path, am=channel) as (alarm_manager, notifier):
            drained(notifier)
            manager.restart(kill=True)
            fires("critical")


def test_a_webhook_gets_every_step_in_order_over_tls(tmp_path, tls, monkeypatch):
    monkeypatch.setenv("HOOK_TOKEN", "s3cret")
    with webhook(tls[1]) as hook:
        with service(tmp_path, hook=hook.channel | {"token_env": "HOOK_TOKEN", "ca_file": tls[0]}) as (
            alarm_manager,
            notifier,
        ):
            alarm_manager.report("screening", [risk("critical")], now())
            alarm_manager.acknowledge("risk-low", "ana", now())
            alarm_manager.report("screening", [], now())
            assert drained(notifier).delivered == 3
        assert [action for action, _ in story(hook)] == ["raised", "acknowledged", "cleared"]
        assert hook.taken[1].items() >= {"authorization": "Bearer s3cret", "user": "ana", "site": "Hill"}.items()
        with service(tmp_path, hook=hook.channel) as (alarm_manager, notifier):
            alarm_manager.report("screening", [risk("critical")], now())
            assert "certificate" in failure(notifier)


@pytest.mark.parametrize("status", [503, 401, 302])
def test_a_failing_channel_is_told_and_loses_nothing_over_a_restart(tmp_path, status):
    with webhook() as hook:
        with service(tmp_path, hook=hook.channel) as (alarm_manager, notifier):
            alarm_manager.report("screening", [risk("critical")], now())
            drained(notifier)
            hook.answer = lambda body: status
            alarm_manager.report("screening", [risk("critical", "high")], now())
            assert failure(notifier) == f"the server answered with status {status}"
            assert notifier.conditions(now()) == []
            (condition,) = notifier.conditions(now() + timedelta(seconds=61))
            assert condition.subject == "hook" and json.dumps(notifier.status()[0].to_json())
        hook.answer = lambda body: 200
        with service(tmp_path, hook=hook.channel) as (alarm_manager, notifier):
            assert drained(notifier).error is None
    assert story(hook) == [("raised", "risk-low"), ("cleared", "risk-low"), ("raised", "risk-high")]


def test_a_message_refused_for_good_does_not_block_the_next(tmp_path):
    with webhook() as hook, service(tmp_path, hook=hook.channel) as (alarm_manager, notifier):
        hook.answer = lambda body: 400 if body["sequence"] == 1 else 200
        alarm_manager.report("screening", [risk("critical"), risk("critical", "high")], now())
        status = drained(notifier)
    assert (status.rejected, status.delivered, status.error, story(hook)) == (1, 1, None, [("raised", "risk-high")])


def test_a_channel_that_hangs_holds_up_no_other(tmp_path):
    with webhook() as hook, socket.create_server((servers.HOST, 0)) as mute:
        stuck = {"kind": "webhook", "url": f"http://{servers.HOST}:{mute.getsockname()[1]}", "timeout": 300}
        with service(tmp_path, stuck=stuck, hook=hook.channel) as (alarm_manager, notifier):
            alarm_manager.report("screening", [risk("critical")], now())
            wait_until(lambda: hook.taken)
            assert notifier.status()[0].backlog == 1
            mute.accept()[0].close()
            assert failure(notifier)
            mute.close()


def test_channels_filter_by_severity_and_by_escalation(tmp_path):
    with webhook() as severe, webhook() as boss:
        channels = {
            "severe": severe.channel | {"min_severity": "critical"},
            "boss": boss.channel | {"escalation_only": True},
        }
        with service(tmp_path, **channels) as (alarm_manager, notifier):
            alarm_manager.report("screening", [risk("critical"), risk("warning", "high")], now())
            alarm_manager.acknowledge("risk-low", "ana", now())
            alarm_manager.report("screening", [risk("warning"), risk("warning", "high")], now() + timedelta(minutes=16))
            alarm_manager.report("screening", [], now() + timedelta(minutes=17))
            drained(notifier)
    assert story(severe) == [(action, "risk-low") for action in ("raised", "acknowledged", "eased", "cleared")]
    assert story(boss) == [("escalated", "risk-high"), ("cleared", "risk-high")]


class Mailbox:
    def __init__(self):
        self.mails, self.refusals = [], {}

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if self.refusals.get(address):
            return self.refusals[address].pop()
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        self.mails.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default)))
        return "250 OK"


@contextmanager
def smtp(scheme="smtp", **options):
    box = Mailbox()
    controller = Controller(box, servers.HOST, servers.free_port(), server_hostname="test", ready_timeout=60, **options)
    url = f"{scheme}://{servers.HOST}:{controller.port}"
    box.channel = {"kind": "email", "url": url, "sender": "surge@example.org", "to": ["duty@example.org"]}
    controller.start()
    try:
        yield box
    finally:
        controller.stop()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Requiring AUTH")
@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_mail_tells_of_an_alarm_and_its_end_over_tls(tmp_path, tls, monkeypatch, scheme):
    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=(login.login, login.password) == (b"surge", b"right"), handled=False)

    monkeypatch.setenv("MAIL_PASSWORD", "wrong")
    starttls = {"tls_context": tls[1], "require_starttls": True}
    options = starttls if scheme == "smtp" else {"ssl_context": tls[1], "auth_require_tls": False}
    keys = {"starttls": True, "ca_file": tls[0], "username": "surge", "password_env": "MAIL_PASSWORD"}
    with (
        smtp(scheme, authenticator=check, auth_required=True, **options) as box,
        service(tmp_path, mail=box.channel | keys) as (alarm_manager, notifier),
    ):
        alarm_manager.report("screening", [risk("critical")], datetime(2026, 3, 2, tzinfo=UTC))
        assert failure(notifier) == "the server refused the username or password"
        monkeypatch.setenv("MAIL_PASSWORD", "right")
        drained(notifier)
        alarm_manager.acknowledge("risk-low", "ana", now())
        alarm_manager.report("screening", [], now())
        drained(notifier)
    assert [mail["Subject"] for _, mail in box.mails] == ["[CRITICAL] Hill: trip:PU1", "[RESOLVED] Hill: trip:PU1"]
    body = box.mails[0][1].get_content().splitlines()
    assert body[1:] == ["2026-03-02 09:00:00 JST", "It would reach 19.4 bar in Plzeň.", "Stop pump 2."]


def test_mail_is_not_sent_in_the_clear_when_starttls_is_wanted(tmp_path):
    with smtp() as box, service(tmp_path, mail=box.channel | {"starttls": True}) as (alarm_manager, notifier):
        alarm_manager.report("screening", [risk("critical")], now())
        assert "STARTTLS" in failure(notifier) and box.mails == []


def test_a_name_cannot_add_a_header_and_a_burst_is_one_mail(tmp_path):
    name = "Žleb\r\nBcc: x@example.org\u2028=?utf-8?q?=0D=0AX-Bad:_1?="
    with smtp() as box, service(tmp_path, mail=box.channel) as (alarm_manager, notifier):
        alarm_manager.report("screening", [risk("warning", "a"), risk("critical", "b", name)], now())
        drained(notifier)
    ((recipients, mail),) = box.mails
    assert (recipients, mail["Bcc"], mail["X-Bad"]) == (["duty@example.org"], None, None)
    assert mail["Subject"].startswith("[CRITICAL] Hill: Žleb Bcc:") and mail["Subject"].endswith("(and 1 more)")


def test_each_recipient_gets_a_mail_once_whatever_the_others_do(tmp_path):
    ana, late, gone = addresses = [f"{name}@example.org" for name in ("ana", "late", "gone")]
    with smtp() as box, service(tmp_path, mail=box.channel | {"to": addresses}) as (alarm_manager, notifier):
        box.refusals = {late: ["451 Try later"], gone: ["550 Unknown"] * 9}
        alarm_manager.report("screening", [risk("critical")], now())
        assert drained(notifier).error == f"the server refused {gone} (550)"
    assert [recipients for recipients, _ in box.mails] == [[ana], [late]]


def test_mqtt_retries_until_the_broker_takes_the_message(tmp_path, tls, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "wrong")
    (tmp_path / "acl").write_text("user surge\ntopic readwrite plant/alarms\n")
    lines = f"certfile {tls[0]}", f"keyfile {tls[0]}", f"acl_file {tmp_path / 'acl'}"
    heard = queue.Queue()
    with servers.mosquitto(*lines, users={"surge": "right"}) as broker:
        listener = paho.Client(paho.CallbackAPIVersion.VERSION2)
        listener.username_pw_set("surge", "right")
        listener.tls_set(str(tls[0]))
        listener.on_subscribe = lambda *_: heard.put("subscribed")
        listener.on_message = lambda _client, _data, message: heard.put(json.loads(message.payload))
        listener.connect(servers.HOST, broker.port)
        listener.subscribe("plant/alarms", 1)
        listener.loop_start()
        try:
            assert heard.get(timeout=60) == "subscribed"
            channel = {"kind": "mqtt", "url": broker.url.replace("mqtt", "mqtts"), "ca_file": tls[0]}
            channel |= {"username": "surge", "password_env": "BROKER_PASSWORD"}
            with service(tmp_path, bus=channel) as (alarm_manager, notifier):
                alarm_manager.report("screening", [risk("critical")], now())
                alarm_manager.report("screening", [], now())
                assert failure(notifier) == "the broker refused the connection: Not authorized"
                monkeypatch.setenv("BROKER_PASSWORD", "right")
                wait_until(lambda: failure(notifier) == "the broker refused the message: Not authorized", 20)
            with service(tmp_path, bus=channel | {"topic": "plant/alarms"}):
                assert [heard.get(timeout=60)["action"] for _ in range(2)] == ["raised", "cleared"]
        finally:
            listener.disconnect()
            listener.loop_stop()


@contextmanager
def mqtt_alarm(folder, broker):
    with service(folder, bus={"kind": "mqtt", "url": broker.url, "timeout": 1}) as (alarm_manager, notifier):
        alarm_manager.report("screening", [risk("critical")], now())
        yield notifier


def test_mqtt_keeps_an_alarm_that_nobody_subscribes_to(tmp_path):
    with servers.mosquitto() as broker, mqtt_alarm(tmp_path, broker) as notifier, mqtt_client(broker) as listener:
        assert "nobody subscribes" in failure(notifier)
        assert notifier.status()[0].delivered == 0
        listener.subscribe("surgewatch/alerts")
        wait_until(lambda: notifier.status()[0].delivered == 1)


def test_mqtt_sends_over_a_websocket(tmp_path):
    port = servers.free_port()
    with servers.mosquitto(f"listener {port} {servers.HOST}", "protocol websockets", "socket_domain ipv4") as broker:
        web = SimpleNamespace(url=f"ws://{servers.HOST}:{port}/mqtt")
        with mqtt_client(broker) as listener, mqtt_alarm(tmp_path, web) as notifier:
            listener.subscribe("surgewatch/alerts")
            wait_until(lambda: notifier.status()[0].delivered == 1)


def test_mqtt_does_not_fall_back_after_a_refusal_that_is_not_about_the_version(tmp_path):
    with servers.scripted_broker(refusal_of_5=0x89) as broker, mqtt_alarm(tmp_path, broker) as notifier:
        assert failure(notifier) == "the broker refused the connection: Server busy"
        assert (set(broker.versions), notifier.status()[0].delivered) == ({5}, 0)


@pytest.mark.parametrize(("grant", "shown", "given_up"), [(0, "did not pass the message on", 0), (128, "not tell", 1)])
def test_mqtt_3_does_not_count_what_the_broker_may_have_dropped(tmp_path, grant, shown, given_up):
    with servers.scripted_broker(grant=grant) as broker, mqtt_alarm(tmp_path, broker) as notifier:
        assert shown in failure(notifier)
        wait_until(lambda: notifier.status()[0].rejected == given_up)
        assert (json.loads(broker.dropped[0])["action"], notifier.status()[0].delivered) == ("raised", 0)


def test_mqtt_3_counts_a_message_that_comes_back(tmp_path, monkeypatch):
    make = MqttSender._client

    def as_if_5_were_unknown(sender, version):
        if version == paho.MQTTv5:
            raise _OtherVersionError
        return make(sender, version)

    monkeypatch.setattr(MqttSender, "_client", as_if_5_were_unknown)
    with servers.mosquitto() as broker, mqtt_alarm(tmp_path, broker) as notifier:
        wait_until(lambda: notifier.status()[0].delivered == 1)


MAIL = {"kind": "email", "url": "smtp://mail.example.org", "sender": "a@example.org", "to": ["b@example.org"]}


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"kind": "pager"}, r'channels.x: unknown kind "pager"'),
        ({"kind": "webhook", "url": "ftp://example.org"}, "channels.x.url: should look like http"),
        ({"kind": "mqtt", "url": "mqtt://example.org", "topic": "a/#"}, "channels.x.topic: .* no \\+ or #"),
        (MAIL | {"to": ["b@example.org\nBcc: c@example.org"]}, r"channels.x.to\[1\]: should be one plain address"),
        (MAIL | {"starttls": False, "username": "u", "password_env": "P"}, "channels.x: .* unencrypted"),
    ],
)
def test_bad_settings_name_their_key(tmp_path, channel, message):
    with pytest.raises(InputError, match=message):
        parse_settings({"channels": {"x": channel}}, AlarmSettings, tmp_path / "site.toml")
