"""Listening on a port, with errors that name the flag to change."""

import errno
import ipaddress
import os
import socket

from service.errors import Problem


def listen(host: str, port: int, flag: str) -> socket.socket:
    """A listening socket; port 0 takes any free one. Raises Problem."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise Problem(f"port {port} is in use: choose another with {flag}") from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise Problem(f"cannot listen on {host}, port {port}: {cause}; see --host and {flag}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def free_port(host: str, port: int, flag: str) -> int:
    """``port`` if a child process could listen on it; for 0, some port on which it could. Raises Problem."""
    with listen(host, port, flag) as probe:
        return int(probe.getsockname()[1])


def answers(host: str, port: int) -> bool:
    """Whether something on this machine listens there."""
    try:
        socket.create_connection((_reachable(host), port), timeout=1).close()
    except OSError:
        return False
    return True


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def url_of(host: str, port: int) -> str:
    """How a browser on this machine reaches a server that listens there."""
    host = _reachable(host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _reachable(host: str) -> str:
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
