"""A loopback TCP proxy in front of the test server, to break the line between it and an emitter."""

import contextlib
import socket
import threading


class BreakableProxy:
    def __init__(self, target_port):
        self.target_port = target_port
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        self.mode = "open"
        self.refused = 0
        self.dropped = b""
        self.sockets = []
        threading.Thread(target=self._accept, daemon=True).start()

    def go_down(self):
        """Breaks every connection, and each new one until `restore()`."""
        self.mode = "down"
        self._cut()

    def drop_replies(self):
        """Requests arrive, and their answers go to `dropped`."""
        self.mode = "dropping"

    def restore(self):
        self._cut()
        self.mode = "open"

    def close(self):
        self.sockets.append(self.listener)
        self.go_down()

    def _cut(self):
        while self.sockets:
            with self.sockets.pop() as each, contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                if self.mode == "down":
                    self.refused += 1
                    client.close()
                    continue
                upstream = socket.create_connection(("127.0.0.1", self.target_port))
                self.sockets += [client, upstream]
                for ends in ((client, upstream, False), (upstream, client, True)):
                    threading.Thread(target=self._forward, args=ends, daemon=True).start()

    def _forward(self, source, sink, is_reply):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(65536)) and self.mode != "down":
                if is_reply and self.mode == "dropping":
                    self.dropped += data
                else:
                    sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
