"""A TCP proxy on loopback that can lose a reply."""

import socket
import threading
from contextlib import suppress

from tests.servers.process import HOST


class LossyProxy:
    def __init__(self, port):
        self.target = (HOST, port)
        self._listener = socket.create_server((HOST, 0))
        self._trigger = None
        self._lost = threading.Event()
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def lose_reply_to(self, trigger):
        """Let the next request with these bytes through, and hang up once the server has answered it."""
        self._lost.clear()
        self._trigger = trigger
        assert self._lost.wait(60), "no such request came"

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, client):
        doomed = threading.Event()
        with suppress(OSError), client, socket.create_connection(self.target) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._forward, args=[client, server, doomed], daemon=True).start()
            while (reply := server.recv(1 << 20)) and not doomed.is_set():
                client.sendall(reply)
            if reply:
                self._lost.set()
            client.shutdown(socket.SHUT_RDWR)

    def _forward(self, client, server, doomed):
        with suppress(OSError):
            while request := client.recv(1 << 20):
                if (trigger := self._trigger) and trigger in request:
                    self._trigger = None
                    doomed.set()
                server.sendall(request)
        with suppress(OSError):
            server.shutdown(socket.SHUT_RDWR)
