"""A TCP proxy on loopback, whose connections can be reset or black-holed. It needs Linux."""

import ctypes
import select
import socket
import struct
import threading
from contextlib import contextmanager, suppress

_SO_ATTACH_FILTER, _SO_DETACH_FILTER = 26, 27  # from Linux's socket.h
_DROP_ALL = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))  # the filter "return 0"


def _deafen(link: socket.socket) -> None:
    """Drop its packets before TCP sees them. Were it only left unread, the kernel would still acknowledge them."""
    with suppress(OSError):  # it has just closed
        link.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(_DROP_ALL)))


def _hear(link: socket.socket) -> None:
    with suppress(OSError):
        link.setsockopt(socket.SOL_SOCKET, _SO_DETACH_FILTER, 0)


def _reset(link: socket.socket) -> None:
    """Wake its thread, whose `close` then sends RST."""
    with suppress(OSError):
        link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        link.shutdown(socket.SHUT_RD)


class Proxy:
    """Passes what comes to its own `port` on to the port `target`."""

    def __init__(self, target: int) -> None:
        self.target = target
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._links: set[socket.socket] = set()
        self._lost: list[socket.socket] = []
        self._meet = _hear  # what befalls a new connection
        self._changing = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    @contextmanager
    def resetting(self):
        """Reset each connection, and each new one."""
        self._change(_reset)
        try:
            yield
        finally:
            self._meet = _hear

    @contextmanager
    def black_hole(self, for_good: bool = False):
        """Drop every packet. `for_good`, only new connections work afterwards, as when a firewall forgets the old."""
        _deafen(self._listener)
        self._change(_deafen)
        try:
            yield
        finally:
            if for_good:
                with self._changing:
                    self._lost, self._links = [*self._lost, *self._links], set()
            self._change(_hear)
            _hear(self._listener)

    def drop_lost(self) -> None:
        """Close the connections that were lost for good, or they would fill the server."""
        while self._lost:
            _reset(self._lost.pop())

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._change(_reset)
        self.drop_lost()

    def _change(self, action) -> None:
        with self._changing:
            self._meet = action
            for link in self._links:
                action(link)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with suppress(OSError), client, socket.create_connection(("127.0.0.1", self.target)) as server:
            ends, waiting = {client.fileno(): (client, server), server.fileno(): (server, client)}, select.poll()
            with self._changing:
                for link in (client, server):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    waiting.register(link, select.POLLIN)
                    self._meet(link)
                    self._links.add(link)
                if self._meet is _reset:
                    ends = {}
            try:
                while ends:
                    source, sink = ends[waiting.poll()[0][0]]
                    if not (data := source.recv(2**16)):
                        return
                    sink.sendall(data)
            finally:
                with self._changing:
                    self._links -= {client, server}
