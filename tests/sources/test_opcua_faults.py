"""Servers that are unwell, limited or odd. asyncua's server plays them, since it can be patched from inside."""

import asyncio
import contextlib
import hashlib
import shutil
import struct
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import sync, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto import cert_gen, uacrypto
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.server.uaprocessor import UaProcessor
from cryptography import x509

import servers
from sources.harness import make_site, running, with_default_spelled_out
from surgewatch.sources.batch import now_us

T0 = datetime(2024, 1, 1, tzinfo=UTC)
T0_US = int(T0.timestamp()) * 10**6
STATE, LEVEL = ua.ObjectIds.Server_ServerStatus_State, ua.ObjectIds.Server_ServiceLevel
NAMES = [f"V{number}" for number in range(12)]


class Plant:
    def __init__(self, server, url):
        self.server, self.url, self.port = server, url, int(url.rpartition(":")[2])

    def write(self, name, value, second=0):
        stamps = {"SourceTimestamp": T0 + timedelta(seconds=second), "ServerTimestamp": T0 + timedelta(days=1)}
        self.server.write_attribute_value(ua.NodeId(name, 2), ua.DataValue(ua.Variant(float(value)), **stamps))

    def show(self, node, value):
        kind = ua.VariantType.Byte if node == LEVEL else ua.VariantType.Int32
        self.server.write_attribute_value(ua.NodeId(node), ua.DataValue(ua.Variant(value, kind)))

    def reset(self, value):
        self.show(STATE, ua.ServerState.Running)
        self.show(LEVEL, 255)
        for name in NAMES:
            self.write(name, value)
        return self

    def site(self, folder, names=("V0",), tag=None, **keys):
        tags = {name: {"address": f"ns=2;s={name}"} | (tag or {}) for name in names}
        return make_site(folder, {"kind": "opcua", "url": self.url, "timeout": "2 s"} | keys, tags)


@contextlib.contextmanager
def serving(folder):
    async def cancel_the_rest():
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    key, certificate = folder / "server.pem", folder / "server.der"
    with sync.ThreadLoop() as loop:
        loop.post(cert_gen.setup_self_signed_certificate(key, certificate, "urn:plant", "localhost", [], {}))
        server, url = sync.Server(tloop=loop), f"opc.tcp://{servers.HOST}:{servers.free_port()}"
        server.set_endpoint(url)
        server.load_certificate(str(certificate))
        server.load_private_key(str(key))
        server.register_namespace("urn:plant")
        for name in NAMES:
            server.nodes.objects.add_variable(ua.NodeId(name, 2), name, 0.0)
        with server:
            yield Plant(server, url)
        loop.post(cancel_the_rest())


@pytest.fixture(scope="module")
def shared_plant(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("plant")) as plant:
        yield plant


@pytest.fixture
def plant(shared_plant):
    return shared_plant.reset(1)


def wait_current(source):
    servers.wait_until(lambda: source.status.connected and not source.status.stale_tags)


@pytest.mark.parametrize("fault", ["undecodable", "not kept", "no service"])
def test_a_keep_alive_shows_a_lost_notification_and_its_value_is_recovered(plant, tmp_path, monkeypatch, fault):
    send, spoiled = UaProcessor.send_response, []

    def spoil(processor, handle, header, response, *rest, **keys):
        if isinstance(response, ua.PublishResponse) and not spoiled:
            result, message = response.Parameters, response.Parameters.NotificationMessage
            if any(item.Value.Value.Value == 2 for data in message.NotificationData for item in data.MonitoredItems):
                kind = ua.NodeId(ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary)
                cut_short = [ua.ExtensionObject(kind, struct.pack("<i", 5))]
                message = ua.NotificationMessage(message.SequenceNumber, message.PublishTime, cut_short)
                response = ua.PublishResponse(Parameters=ua.PublishResult(result.SubscriptionId, [], False, message))
                spoiled.append(response)
        return send(processor, handle, header, response, *rest, **keys)

    def refuse(*_):
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

    monkeypatch.setattr(UaProcessor, "send_response", spoil)
    if fault != "undecodable":
        republish = refuse if fault == "no service" else lambda *_: ua.NotificationMessage()
        monkeypatch.setattr(InternalSubscription, "republish", republish)
    with running(plant.site(tmp_path)) as source:
        source.wait_for("V0", 1)
        plant.write("V0", 2, second=1)
        source.wait_for("V0", 2)
        wait_current(source)
        assert (len(spoiled), source.values("V0")) == (1, [1, 2])
        assert source.status.bad_messages == (fault != "undecodable")


@pytest.mark.parametrize(
    ("node", "value", "shown"),
    [(STATE, ua.ServerState.CommunicationFault, "its state is CommunicationFault"), (LEVEL, 1, "service level is 1")],
)
def test_an_unwell_server_gives_no_current_value(plant, tmp_path, node, value, shown):
    with running(plant.site(tmp_path)) as source:
        wait_current(source)
        plant.show(node, value)
        source.wait_error(shown)
        assert source.status.stale_tags == {"V0"}
        plant.reset(1)
        wait_current(source)


def test_a_server_that_leaves_its_level_at_zero_is_read_only_on_request(plant, tmp_path):
    plant.show(LEVEL, 0)
    with running(plant.site(tmp_path), wait=False) as source:
        source.wait_error("below min_service_level")
    assert source.rows("V0") == []
    with running(plant.site(tmp_path, min_service_level=0)) as source:
        assert source.wait_for("V0", 1)[0][1] == 1


def test_the_better_of_two_redundant_servers_is_read(plant, tmp_path):
    def reads(value, server, second):
        server.write("V0", value, second)
        servers.wait_until(lambda: source.values("V0")[-1:] == [value] and not source.status.stale_tags)

    with serving(tmp_path) as standby, servers.Proxy(plant) as proxy:
        standby.reset(1)
        with running(plant.site(tmp_path, url=proxy.url, redundant_urls=[standby.url])) as source:
            reads(2, plant, 1)
            plant.show(LEVEL, 100)
            reads(3, standby, 2)
            standby.show(STATE, ua.ServerState.Suspended)
            reads(4, plant, 3)
            proxy.cut()
            source.wait_error("its state is Suspended")
            standby.show(STATE, ua.ServerState.Running)
            reads(5, standby, 4)


def test_a_standby_that_is_lost_is_told_while_data_still_come(plant, tmp_path):
    with servers.Proxy(plant) as standby:
        standby.cut()
        with running(plant.site(tmp_path, redundant_urls=[standby.url], timeout="2 s")) as source:
            servers.wait_until(lambda: list(source.status.standby_faults) == [standby.url] and source.status.connected)


@pytest.mark.parametrize("most_subscriptions", [3, 2])
def test_limits_that_the_server_does_not_state_are_found(plant, tmp_path, monkeypatch, most_subscriptions):
    create_items, create, read = (
        getattr(InternalSession, name) for name in ("create_monitored_items", "create_subscription", "read")
    )
    counts = {}

    async def create_few_items(session, request):
        if len(request.ItemsToCreate) > 3:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        room, asked = 5 - counts[request.SubscriptionId], request.ItemsToCreate
        request.ItemsToCreate = asked[:room]
        counts[request.SubscriptionId] += len(request.ItemsToCreate)
        full = ua.MonitoredItemCreateResult(ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems))
        return await create_items(session, request) + [full] * len(asked[room:])

    async def create_few(*arguments, **keys):
        if len(counts) == most_subscriptions:
            raise ServiceError(ua.StatusCodes.BadTooManySubscriptions)
        granted = await create(*arguments, **keys)
        counts[granted.SubscriptionId] = 0
        return granted

    async def read_one(session, request):
        if len(request.NodesToRead) > 1:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        return await read(session, request)

    monkeypatch.setattr(InternalSession, "create_monitored_items", create_few_items)
    monkeypatch.setattr(InternalSession, "create_subscription", create_few)
    monkeypatch.setattr(InternalSession, "read", read_one)
    served, left_out = NAMES[: 5 * most_subscriptions], NAMES[5 * most_subscriptions :]
    with running(plant.site(tmp_path, NAMES, timeout="10 s")) as source:
        assert all(source.wait_for(name, 1) for name in served)
        assert list(source.status.refused) == left_out
        assert all("BadTooManySubscriptions" in reason for reason in source.status.refused.values())


def test_one_silent_subscription_among_several_is_noticed(plant, tmp_path, monkeypatch):
    has_results = InternalSubscription.has_published_results
    limit = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_MaxMonitoredItemsPerSubscription)
    before = set(plant.server.aio_obj.iserver.subscription_service.subscriptions)

    def first_is_mute(subscription):
        ours = plant.server.aio_obj.iserver.subscription_service.subscriptions.keys() - before
        return (len(ours) < 2 or subscription.data.SubscriptionId != min(ours)) and has_results(subscription)

    monkeypatch.setattr(InternalSubscription, "has_published_results", first_is_mute)
    plant.server.write_attribute_value(limit, ua.DataValue(ua.Variant(6, ua.VariantType.UInt32)))
    try:
        with running(plant.site(tmp_path, NAMES, timeout="1 s"), wait=False) as source:
            source.wait_error("a subscription has fallen silent")
    finally:
        plant.server.write_attribute_value(limit, ua.DataValue(ua.Variant(0, ua.VariantType.UInt32)))


@pytest.mark.parametrize("trigger", ["honoured", "refused", "ignored"])
def test_a_renewed_value_gets_its_new_time(plant, tmp_path, monkeypatch, trigger):
    create, filters = MonitoredItemService._create_data_change_monitored_item, []

    async def create_item(service, request):
        filters.append(getattr(request.RequestedParameters.Filter, "Trigger", None) == 2)
        if filters[-1] and trigger == "refused":
            return ua.MonitoredItemCreateResult(ua.StatusCode(ua.StatusCodes.BadMonitoredItemFilterUnsupported))
        if trigger == "ignored":
            request.RequestedParameters.Filter = None
        return await create(service, request)

    monkeypatch.setattr(MonitoredItemService, "_create_data_change_monitored_item", create_item)
    with running(plant.site(tmp_path, tag={"stale_after": "1 s"})) as source:
        source.wait_for("V0", 1)
        plant.write("V0", 1, second=60)
        assert [row[:2] for row in source.wait_for("V0", 2)] == [(T0_US, 1), (T0_US + 60 * 10**6, 1)]
    assert filters[0]


def test_a_slower_pace_is_reported_and_keep_alives_are_counted_anew(plant, tmp_path, monkeypatch, caplog):
    create, modify, counts = InternalSession.create_subscription, InternalSession.modify_subscription, []

    async def create_slow(session, request, *rest, **keys):
        request.RequestedPublishingInterval = 500
        return await create(session, request, *rest, **keys)

    def note(session, request):
        counts.append(request.RequestedMaxKeepAliveCount)
        return modify(session, request)

    monkeypatch.setattr(InternalSession, "create_subscription", create_slow)
    monkeypatch.setattr(InternalSession, "modify_subscription", note)
    with running(plant.site(tmp_path, timeout="10 s")):
        assert counts == [5]  # A quarter of the timeout.
    assert "publishes only every 0.5 s" in caplog.text
    assert "samples only every 0.5 s: V0" in caplog.text


def test_the_time_is_the_sources_the_servers_or_that_of_receipt(plant, tmp_path):
    times, began_us = {}, now_us()
    for choice in ("source", "server", "receipt"):
        with running(plant.site(tmp_path, timestamp=choice)) as source:
            times[choice] = source.wait_for("V0", 1)[0][0]
    assert (times["source"], times["server"]) == (T0_US, T0_US + 86_400 * 10**6)
    assert began_us < times["receipt"] < now_us()


@pytest.mark.parametrize("security", ["Basic256Sha256", "None"])
def test_a_certificate_that_is_not_strict_der_can_be_trusted_and_takes_a_password(
    plant, tmp_path, monkeypatch, security
):
    own, encode = plant.server.aio_obj.iserver.certificate, uacrypto.der_from_x509
    lenient, get_endpoints = with_default_spelled_out(encode(own)), InternalServer.get_endpoints
    with pytest.raises(ValueError, match="EncodedDefault"):
        x509.load_der_x509_certificate(lenient)

    class ServersOwn:
        """The server's side of the library, which names its certificate by the lenient bytes."""

        def __getattr__(self, name):
            return getattr(uacrypto, name)

        def der_from_x509(self, certificate):
            return lenient if certificate is own else encode(certificate)

    async def with_chain(*arguments, **keys):
        endpoints = await get_endpoints(*arguments, **keys)
        for endpoint in endpoints:
            endpoint.ServerCertificate = lenient + encode(own)
        return endpoints

    monkeypatch.setattr(InternalServer, "get_endpoints", with_chain)
    for module in (
        "crypto.security_policies",
        "server.internal_session",
        "server.internal_server",
        "server.uaprocessor",
    ):
        monkeypatch.setattr(f"asyncua.{module}.uacrypto", ServersOwn(), raising=False)
    monkeypatch.setenv("PLC_PASSWORD", "horse")
    site = plant.site(tmp_path, security=security, username="viewer", password_env="PLC_PASSWORD", timeout="10 s")
    if security != "None":
        with running(site, wait=False) as source:
            source.wait_error(f"is not trusted; if the server shows the thumbprint {hashlib.sha1(lenient).hexdigest()}")
        shutil.move(*(site.data / "pki" / "rejected").iterdir(), site.data / "pki" / "trusted")
    with running(site) as source:
        assert source.wait_for("V0", 1)[0][1] == 1
