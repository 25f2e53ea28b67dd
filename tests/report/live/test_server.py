import http.client
import json
import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from tests.fleets import until
from trigpoint.common.errors import InputError
from trigpoint.report.live import server as module
from trigpoint.report.live.server import PageServer

EVENTS = b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n"


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(module, "FAREWELL_SECONDS", 0.1)
    with PageServer("127.0.0.1:0") as server:
        yield server


def dial(server, request=b""):
    connection = socket.create_connection(("127.0.0.1", urlsplit(server.url).port), timeout=30)
    connection.sendall(request)
    return connection


def fetch(server, path="/", method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=30)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        response.read()
    return response


def updates(connection):
    with connection.makefile("rb") as lines:
        sent = (json.loads(line[6:]) for line in lines if line.startswith(b"data: "))
        yield next(sent)
        yield from filter(None, sent)  # The rest are signs of life.


def test_only_the_page_is_served_and_only_to_its_own_names(server):
    page = fetch(server)
    assert page.status == 200
    assert "default-src 'none'" in page.getheader("Content-Security-Policy")
    assert fetch(server, Host="localhost:9000").status == 200  # through a tunnel
    assert fetch(server, Host="example.test").status == 421
    assert fetch(server, Host="localhost.example.test").status == 421
    for path in ("/server.py", "/live.html", "/../page.css"):
        assert fetch(server, path).status == 404
    for method in ("POST", "PUT", "DELETE"):
        assert fetch(server, "/events", method).status == 405
    assert fetch(server, Cookie="x" * 40_000).status == 431
    with dial(server, b"hello\r\n\r\n") as connection:
        assert connection.recv(12) == b"HTTP/1.1 400"


def test_a_browser_gets_the_whole_state_and_then_only_what_changed(server):
    server.show({"map": "large", "status": 1})
    with dial(server, EVENTS) as connection:
        stream = updates(connection)
        assert next(stream) == {"map": "large", "status": 1}
        server.show({"map": "large", "status": 2})
        assert next(stream) == {"status": 2}


def test_a_browser_that_never_reads_holds_up_no_one_and_has_no_backlog(server):
    with dial(server, EVENTS) as stuck, dial(server, EVENTS) as lively:
        stream = updates(lively)
        next(stream)
        for number in range(60):  # Far more than the sockets' buffers hold.
            server.show({"number": number, "map": f"{number:08}" * 100_000})
            assert next(stream)["number"] == number
        numbers = []
        for update in updates(stuck):
            numbers.append(update.get("number"))
            if numbers[-1] == 59:
                break
        assert numbers[-1] == 59
        assert len(numbers) < 30


def test_connections_are_bounded_in_number_and_in_time(server, monkeypatch):
    monkeypatch.setattr(module, "MOST_CONNECTIONS", 2)
    with ExitStack() as stack:
        for _ in range(2):
            assert stack.enter_context(dial(server, EVENTS)).recv(12) == b"HTTP/1.1 200"
        assert stack.enter_context(dial(server)).recv(1) == b""
        monkeypatch.setattr(module, "MOST_CONNECTIONS", 3)
        monkeypatch.setattr(module, "REQUEST_SECONDS", 0.05)
        assert stack.enter_context(dial(server, b"GET / HT")).recv(1) == b""


def test_a_stuck_browser_is_dropped(server, monkeypatch):
    monkeypatch.setattr(module, "MOST_CONNECTIONS", 1)
    monkeypatch.setattr(module, "SEND_SECONDS", 0.2)
    server.show({"map": "x" * 30_000_000})

    def has_room():
        try:
            return fetch(server).status == 200
        except ConnectionError:
            return False

    with dial(server, EVENTS) as stuck:
        assert stuck.recv(12) == b"HTTP/1.1 200"
        until(has_room, "the stuck browser has given up its place")


def test_the_usual_port_gives_way_but_a_chosen_one_does_not(server, monkeypatch):
    port = urlsplit(server.url).port
    monkeypatch.setattr(module, "USUAL", ("127.0.0.1", port))
    with PageServer() as second:
        assert second.is_private
        assert second.url != server.url
        assert fetch(second).status == 200
    with pytest.raises(InputError, match="that port is taken"):
        PageServer(f"127.0.0.1:{port}")


@pytest.mark.parametrize("listen", ["", "8650", ":8650", "localhost", "localhost:70000", "a b:1"])
def test_an_address_needs_a_host_and_a_port(listen):
    with pytest.raises(InputError, match=r"--listen .* is not HOST:PORT"):
        PageServer(listen)
