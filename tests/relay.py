"""A way to a Kafka cluster through loopback, which a test can cut or guard without touching the cluster."""

import select
import socket
import struct
import threading
from contextlib import closing, suppress

from kafka.net.compat import KafkaNetClient

from episcan.connectors.kafka.local import free_port


def receive(link):
    """One message of Kafka's protocol."""

    def exactly(size):
        data = bytearray()
        while len(data) < size:
            data += (part := link.recv(size - len(data)))
            if not part:
                raise ConnectionError
        return bytes(data)

    return exactly(int.from_bytes(exactly(4)))


def send(link, message):
    link.sendall(struct.pack(">i", len(message)) + message)


def _spellings(host, port):
    """An address as the protocol's older and newer versions write it."""
    return [length + host.encode() + port.to_bytes(4) for length in (len(host).to_bytes(2), bytes([len(host) + 1]))]


class Relay:
    """A port for each broker, which the brokers' answers then give as their own. It stops and starts like one."""

    def __init__(self, address):
        with closing(KafkaNetClient(bootstrap_servers=address)) as client:
            client.get_broker_version(30_000)
            self._brokers = {free_port(): (each.host, each.port) for each in client.cluster.brokers()}
        self.address = f"127.0.0.1:{next(iter(self._brokers))}"
        self._swaps = [
            pair
            for port, broker in self._brokers.items()
            for pair in zip(_spellings(*broker), _spellings("127.0.0.1", port), strict=True)
        ]

    def admit(self, client, broker):
        """The client's socket once it may pass, or None."""
        return client

    def rewrite(self, request, answer):
        """The answer as the client gets it. `request` is the start of what it answers."""
        for old, new in self._swaps:
            answer = answer.replace(old, new)
        return answer

    def start(self):
        self._sockets = []
        self._listeners = {socket.create_server(("127.0.0.1", port)): to for port, to in self._brokers.items()}
        self._running = threading.Event()
        self._running.set()
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def stop(self):
        """Refuse new connections, and cut those that are open."""
        self._running.clear()
        self._acceptor.join()
        for each in self._listeners:
            each.close()
        for each in self._sockets:
            with suppress(OSError), each:
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        while self._running.is_set():
            for listener in select.select(list(self._listeners), [], [], 0.02)[0]:
                client = listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets.append(client.dup())  # TLS takes the client's own over
                arguments = (client, self._sockets[-1], self._listeners[listener])
                threading.Thread(target=self._serve, args=arguments, daemon=True).start()

    def _serve(self, plain, copy, address):
        asked = {}
        with suppress(OSError), plain, copy, socket.create_connection(address) as broker:
            if (client := self.admit(plain, broker)) is None:
                return
            with client:
                while True:
                    if getattr(client, "pending", bool)() or client in select.select([client, broker], [], [])[0]:
                        send(broker, request := receive(client))
                        asked[request[4:8]] = request[:4]
                    else:
                        answer = receive(broker)
                        send(client, self.rewrite(asked.pop(answer[:4]), answer))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
