"""Connections, and the calls on them."""

from __future__ import annotations

import atexit
import os
import threading
from collections.abc import Generator
from pathlib import Path
from typing import Any

import grpc

from . import _private
from ._errors import Error, failure, invalid
from ._wire import POOL, build, message_class

FilePath = str | os.PathLike[str]
# Pings keep a long, quiet solve alive across proxies.
_OPTIONS = [("grpc.keepalive_time_ms", 30_000), ("grpc.http2.max_pings_without_data", 0)]


class Server:
    """A connection to `ioplan serve` at "host:port". It connects on the first call, and threads may share it.

    tls: encrypt, trusting the system's authorities. The three PEM files imply it.
    ca: trust the authorities in this file instead.
    cert, key: show this certificate, for mutual TLS.
    token: a bearer token. Without TLS, anyone on the network path can read it.
    """

    def __init__(
        self, address: str, *, tls: bool = False, ca: FilePath | None = None, cert: FilePath | None = None,
        key: FilePath | None = None, token: str | None = None,
    ) -> None:
        options: list[tuple[str, object]] = list(_OPTIONS)
        if address.startswith("unix:"):
            options.append(("grpc.default_authority", "localhost"))
        elif "/" in address or not address.rpartition(":")[2].isdigit():
            raise invalid("server", address, 'give "host:port", or Server("host:port", tls=True)')
        if (cert is None) != (key is None):
            raise invalid("key" if cert else "cert", None, "mutual TLS needs both cert and key")
        if token is not None and not (token.strip() and token.isascii() and token.strip().isprintable()):
            raise invalid("token", "...", "it must be one line of ASCII text")
        if tls or ca or cert:
            files = [Path(path).read_bytes() if path else None for path in (ca, key, cert)]
            self._channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(*files), options)
        else:
            self._channel = grpc.insecure_channel(address, options)
        self.address = address
        self._metadata = [("authorization", f"Bearer {token.strip()}")] if token else []
        self._checked = False

    def close(self) -> None:
        """End the connection, and any calls on it."""
        self._channel.close()

    def __enter__(self) -> Server:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Connection:
    """Makes calls, such as "JobService/GetJob", on a server. A streaming request is an iterator."""

    def __init__(self, server: Server) -> None:
        self._server = server

    def _stub(self, rpc: str, shape: str) -> Any:
        service, name = rpc.split("/")
        method = POOL.FindServiceByName(f"ioplan.v1.{service}").methods_by_name[name]
        return getattr(self._server._channel, shape)(
            f"/ioplan.v1.{rpc}", lambda request: request.SerializeToString(),
            message_class(method.output_type.full_name).FromString,
        )

    def call(self, rpc: str, request: Any) -> Any:
        """Return the one reply."""
        stub = self._stub(rpc, "unary_unary" if hasattr(request, "DESCRIPTOR") else "stream_unary")
        call = stub.future(request, metadata=self._server._metadata)
        try:
            return call.result()
        except grpc.RpcError as error:
            raise _translate(error) from None
        finally:
            call.cancel()  # After Ctrl-C, this stops the work.

    def stream(self, rpc: str, request: Any, timeout: float | None = None) -> Generator[Any, None, None]:
        """Yield the replies."""
        stub = self._stub(rpc, "unary_stream" if hasattr(request, "DESCRIPTOR") else "stream_stream")
        call = stub(request, metadata=self._server._metadata, timeout=timeout)
        try:
            yield from call
        except grpc.RpcError as error:
            raise _translate(error) from None
        finally:
            call.cancel()

    def refuse_first_release(self) -> None:
        """That release ignores the fields that it does not know, and so would solve another problem."""
        if not self._server._checked:
            if not self.call("PrefetchService/ListSolvers", build("ListSolversRequest")).solvers[0].features:
                raise failure("FAILED_PRECONDITION", f"{self._server.address} is older than this package; upgrade it")
            self._server._checked = True


def _translate(error: Any) -> Error:
    trailer = dict(error.trailing_metadata() or ()).get("grpc-status-details-bin", b"")
    for detail in message_class("examples.Status").FromString(trailer).details:
        if detail.type_url.endswith("/google.rpc.ErrorInfo"):
            info = message_class("examples.ErrorInfo").FromString(detail.value)
            return failure(error.code().name, error.details(), info.reason, info.metadata.get("field", ""))
    return failure(error.code().name, error.details())


class _Shared:
    """The private server, and the connections to servers that were named by their address."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.process: _private.Process | None = None
        self.servers: dict[str, Server] = {}
        self.inherited: list[object] = []

    def server(self, address: str | None) -> Server:
        with self.lock:
            if address is None:
                if self.process is None or not self.process.running():
                    self.process = _private.Process()
                address = f"unix:{self.process.socket}"
            if address not in self.servers:
                self.servers[address] = Server(address)
            return self.servers[address]

    def after_fork(self) -> None:
        if self.process:
            self.process.let_go()
        # The parent's connections stay referenced: closing them here would disturb it.
        self.inherited.append((self.process, self.servers))
        self.lock, self.process, self.servers = threading.Lock(), None, {}

    def stop(self) -> None:
        if self.process:
            self.process.stop()


_shared = _Shared()
atexit.register(_shared.stop)
os.register_at_fork(after_in_child=_shared.after_fork)


def connect(server: Server | str | None) -> Connection:
    connection = Connection(server if isinstance(server, Server) else _shared.server(server))
    connection.refuse_first_release()
    return connection
