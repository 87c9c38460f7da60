import socket

import anyio
import pytest

from labgate.links import TcpTransport


@pytest.mark.parametrize(("host", "text"), [("::1", "tcp://[::1]:4001"), ("moxa", "tcp://moxa:4001")])
def test_a_port_is_named_as_in_the_mapping(host, text):
    assert str(TcpTransport(host, 4001)) == text


async def test_a_silent_address_of_a_host_leaves_time_for_the_next(monkeypatch):
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0) as silent,
        socket.create_connection(silent.getsockname()),  # It fills the queue, so the next gets no answer.
        socket.create_server(("127.0.0.1", 0)) as answering,
    ):

        async def addresses(*_, **__):
            return [(socket.AF_INET, each.getsockname()) for each in (silent, answering)]

        monkeypatch.setattr(anyio, "getaddrinfo", addresses)
        with socket.socket(fileno=await TcpTransport("moxa", 4001).open()) as connection:
            assert connection.getpeername() == answering.getsockname()
