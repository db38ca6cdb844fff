"""Who gets in, and the limits on what they send."""

import asyncio
import http.client
import re
import socket
import ssl
import subprocess

import httpx
import pytest

from servers import program
from surgewatch.core.settings import parse_settings
from surgewatch.errors import InputError
from surgewatch.site.http import HttpSettings
from surgewatch.web import access, guard
from surgewatch.web.app import create_app
from surgewatch.web.server import check_http, serve_http

SESSION = "/api/v1/session"


def bearer(name):
    return {"authorization": f"Bearer {name}-token-0123456789"}


def with_http(station, **keys):
    return station.site.model_copy(update={"http": station.site.http.model_copy(update=keys)})


def test_every_route_is_described_and_refuses_a_caller_without_its_role(serve, users):
    station = serve(users)
    alert, send = station.alarm(), station.client.request
    described = station.client.get("/openapi.json", headers=bearer("vic")).json()["paths"]
    changing = []
    for template, operations in described.items():
        path = re.sub(r"\{\w+\}", alert if "alerts" in template else "1", template)
        for method, operation in operations.items():
            content = next(iter(operation["responses"]["200"]["content"].items()))
            assert content[0].startswith("text/") or "$ref" in content[1]["schema"], template
            if path in ("/healthz", "/readyz", SESSION):
                continue
            assert [send(method, path, headers=who).status_code for who in ({}, bearer("eve"))] == [401, 401], path
            if method != "get":
                changing.append(template)
                assert send(method, path, headers=bearer("vic")).status_code == 403, path
    assert {"/api/v1/alerts/{id}/shelve", "/api/v1/what-if", "/api/v1/commissioning/steps/{step}/arm"} < {*changing}
    assert [entry.action for entry in station.alarm_manager.journal.latest()] == ["raised"]

    assert [send("GET", path).status_code for path in ("/healthz", "/readyz", "/", "/unknown")] == [200, 503, 200, 401]
    assert send("GET", "/metrics", headers=bearer("vic")).text == "surgewatch_up 1\n"
    assert send("POST", f"/api/v1/alerts/{alert}/acknowledge", headers=bearer("ann")).json()["acknowledged_by"] == "ann"


def test_a_session_ends_on_signing_out_on_a_new_password_and_when_its_user_goes(serve, users, monkeypatch):
    station = serve(users)
    client = station.client

    def sign_in(password, user="vic"):
        return client.post(SESSION, json={"user": user, "password": password})

    def is_in():
        return client.get("/api/v1/alerts").is_success

    cookie = sign_in("vic-password").headers["set-cookie"]
    assert ("HttpOnly" in cookie, "SameSite=strict" in cookie, is_in()) == (True, True, True)
    assert client.post(f"/api/v1/alerts/{station.alarm()}/acknowledge").status_code == 403
    client.delete(SESSION)
    assert client.get("/api/v1/alerts", headers={"cookie": cookie.partition(";")[0]}).status_code == 401

    sign_in("vic-password")
    monkeypatch.setenv("VIC_PASSWORD", "né w")
    assert (is_in(), sign_in("né w").is_success, is_in()) == (False, True, True)
    station.change(site=with_http(station, session_lasts=1e-9))
    assert not is_in()
    station.change(site=station.site)
    sign_in("né w")
    station.change(site=with_http(station, users={"ann": station.site.http.users["ann"]}))
    assert not is_in()

    monkeypatch.delenv("ANN_PASSWORD")
    assert [sign_in("", user).status_code for user in ("ann", "nobody")] == [401, 401]
    assert "hunter2" not in client.post(SESSION, json={"password": "hunter2"}).text
    assert 429 in [sign_in("wrong", "ann").status_code for _ in range(2 * access.WRONG_PASSWORDS)]


def test_an_open_address_needs_users_and_stays_closed_when_a_reload_drops_them(serve, users, monkeypatch):
    station = serve(users, listening=False)
    with pytest.raises(InputError, match=r"http\.listen: 0\.0\.0\.0 .* needs authentication"):
        check_http(with_http(station, listen="0.0.0.0:8040", users={}))
    # Only the application is made. Nothing listens on that address.
    station.change(site=with_http(station, listen="0.0.0.0:8040"))
    check_http(station.current.site)
    transport = httpx.ASGITransport(create_app(station))
    station.change(site=with_http(station, users={}))

    async def statuses():
        async with httpx.AsyncClient(transport=transport, base_url=station.url) as client:
            return [(await client.get("/api/v1/alerts", headers={"host": host})).status_code for host in hosts]

    hosts = "192.0.2.7:8040", socket.gethostname(), "other.example"
    assert asyncio.run(statuses()) == [401, 401, 400]

    for token, cause in (("short", "at least 16"), ("ann-token-0123456789", "same token"), ("", "is not set")):
        monkeypatch.setenv("VIC_TOKEN", token)
        with pytest.raises(InputError, match=rf"http\.users\.vic\.token_env: .*{cause}"):
            check_http(station.site)


def test_other_sites_and_foreign_host_names_are_refused(serve):
    station = serve('hosts = ["Surge.Example"]')
    acknowledge, client = f"/api/v1/alerts/{station.alarm()}/acknowledge", station.client
    for headers in (
        {"origin": "http://other.example"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"referer": "http://other.example/page"},
        {"sec-fetch-site": "same-site"},
        {"sec-fetch-site": "cross-site", "origin": station.url},
    ):
        assert client.post(acknowledge, headers=headers).status_code == 403, headers
    assert station.alarm_manager.alerts()[0].state == "unacknowledged"
    assert client.post(acknowledge, headers={"origin": station.url}).is_success
    linked = {"sec-fetch-site": "cross-site"}
    assert [client.get(path, headers=linked).status_code for path in ("/", "/api/v1/report")] == [200, 403]

    hosts = {"other.example": 400, "localhost.other.example": 400, "a@localhost": 400, "192.0.2.7": 400}
    hosts |= {"localhost:9000": 200, "[::1]:8040": 200, "surge.example": 200}
    assert {host: client.get("/api/v1/alerts", headers={"host": host}).status_code for host in hosts} == hosts
    assert "unsafe" not in client.get("/").headers["content-security-policy"]


def test_limits_lie_above_real_use_and_refuse_what_is_beyond(serve, monkeypatch):
    station = serve()
    path, post = f"/api/v1/alerts/{station.alarm()}/acknowledge", station.client.post
    assert post(path, json={"comment": '[{"' * 300}).is_success
    assert post(path, content=b"[" * 100_000).json()["detail"] == "The body is nested deeper than 16 levels."
    assert post(path, content=b" " * (guard.LARGEST_BODY + 1)).status_code == 413
    assert post(path, content=iter([b" " * guard.LARGEST_BODY, b" "])).status_code == 413
    assert station.client.get("/api/v1/trend", params={"tag": "x" * 9000}).status_code == 414
    assert all(station.client.get("/api/v1/state").is_success for _ in range(200))

    monkeypatch.setattr(guard, "BODY_PATIENCE", 0.05)
    slow = http.client.HTTPConnection("127.0.0.1", station.port, timeout=60)
    slow.request("POST", path, headers={"content-length": "10"})
    assert slow.getresponse().status == 408
    slow.close()

    station.stop()
    monkeypatch.setattr(guard, "BURST", 3)
    monkeypatch.setattr(guard, "REQUESTS_A_SECOND", 1e-6)
    station.start()
    paths = ["/api/v1/alerts"] * 4 + ["/healthz"]
    assert [station.client.get(path).status_code for path in paths] == [200, 200, 200, 429, 200]


def test_tls_serves_the_certificate_and_a_taken_port_or_bad_key_is_named(serve, users, tmp_path):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key.pem -out own.pem"
    command = [program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    station = serve(f'certificate_file = "own.pem"\nkey_file = "key.pem"\n{users}')
    with httpx.Client(verify=ssl.create_default_context(cafile=tmp_path / "own.pem"), trust_env=False) as client:
        answer = client.post(station.url + SESSION, json={"user": "ann", "password": "ann-password"})
    assert "Secure" in answer.headers["set-cookie"]

    with pytest.raises(InputError, match=r"http\.listen: .* already listens there"):
        asyncio.run(serve_http(station, asyncio.Event()))
    for name, cause in (("site.toml", "must be a PEM certificate"), ("none.pem", "cannot be read")):
        with pytest.raises(InputError, match=cause):
            check_http(with_http(station, key_file=tmp_path / name))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"listen": "8040"}, "listen: should be an address and a port"),
        ({"listen": "127.0.0.1:80400"}, "listen: should be an address and a port"),
        ({"pressure_unit": "l/s"}, "pressure_unit: .* cannot be converted"),
        ({"pressure_unit": "bara"}, "pressure_unit: .* gauge"),
        ({"hosts": ["https://surge.example"]}, "hosts: .* bare name"),
        ({"users": {"ann": {"role": "operator"}}}, "users.ann: needs password_env"),
        ({"key_file": "key.pem"}, "go together"),
    ],
)
def test_a_bad_setting_is_named(table, message, tmp_path):
    with pytest.raises(InputError, match=message):
        parse_settings(table, HttpSettings, tmp_path / "site.toml")
