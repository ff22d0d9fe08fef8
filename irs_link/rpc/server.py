"""The gRPC shell around a node's core, with health checks and reflection."""

import logging
import math
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import DecodeError, Message
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from irs_link.errors import ProtocolError, Refusal, RunError
from irs_link.protocol.endpoint import Endpoint
from irs_link.rpc.network import KEEPALIVE_S, Tls, is_loopback, server_options, split_address

_session_log = logging.getLogger("irsemu.sessions")

# A client that cancels and calls again at once may arrive before its old session is freed.
_SLOT_GRACE_S = 0.25
_SPARE_THREADS = 8
_POLL_S = 0.2


@dataclass(frozen=True)
class Service:
    """A node as the shell sees it: a description, and a core for each session.

    `queries` are further calls that take no arguments, by their names.
    """

    name: str
    request_type: type[Message]
    describe: Callable[[], Message]
    open_session: Callable[[grpc.ServicerContext], Endpoint[Any, Any]]
    max_sessions: int
    queries: Mapping[str, Callable[[], Message]] = field(default_factory=dict)


class Server:
    """A running server. `address` has the real port where port 0 was asked for."""

    def __init__(
        self,
        service: Service,
        listen: str,
        tls: Tls | None = None,
        keepalive_s: float = KEEPALIVE_S,
    ) -> None:
        host, port = split_address(listen)
        self._service, self._keepalive_s = service, keepalive_s
        self._slots = threading.BoundedSemaphore(service.max_sessions)
        self._open: set[grpc.ServicerContext] = set()
        self._last_ended = math.inf
        self.closed_by_client, self._is_closed = 0, False
        # Each open stream holds a thread. The spare ones refuse sessions and answer health checks.
        threads = service.max_sessions + _SPARE_THREADS
        self._server = server = grpc.server(
            ThreadPoolExecutor(threads),
            options=server_options(keepalive_s),
            maximum_concurrent_rpcs=threads,
        )
        handlers: dict[str, Any] = {
            name: grpc.unary_unary_rpc_method_handler(partial(_query, answer))
            for name, answer in {"Describe": service.describe, **service.queries}.items()
        }
        handlers["Session"] = grpc.stream_stream_rpc_method_handler(self._session)
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(service.name, handlers)]
        )
        self._health = health.HealthServicer()
        self._health.set(service.name, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        names = (service.name, health.SERVICE_NAME, reflection.SERVICE_NAME)
        reflection.enable_server_reflection(names, server)
        try:
            if tls is None:
                port = server.add_insecure_port(listen)
            else:
                port = server.add_secure_port(listen, tls.for_server())
        except RuntimeError:
            raise RunError(f"cannot listen on {listen}: {_bind_failure(host, port)}") from None
        self.address = f"{host}:{port}"
        self.is_exposed = tls is None and not is_loopback(listen)
        server.start()

    def wait_until_idle(self, idle_s: float) -> None:
        """Return once no client has been connected for `idle_s`.

        The first session may take two minutes to come. A health check is too short to count.
        """
        self._last_ended = min(self._last_ended, time.monotonic() + 120)
        connected, last_seen = set[int](), 0.0
        while self._open or time.monotonic() < max(self._last_ended, last_seen) + idle_s + _POLL_S:
            time.sleep(_POLL_S)
            earlier, connected = connected, _connections() if idle_s < math.inf else set()
            if connected & earlier:
                last_seen = time.monotonic()

    def close(self) -> None:
        self._is_closed = True
        self._health.enter_graceful_shutdown()
        self._server.stop(None).wait(2)

    def _session(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        is_refused = False

        def ended() -> None:
            # A lost client may show as the requests' orderly end, a moment before the call is
            # marked as cancelled. gRPC has no public way to read that mark once the call is over.
            if getattr(getattr(context, "_state", None), "client", None) != "cancelled":
                self.closed_by_client += not is_refused
            elif not (is_refused or self._is_closed):
                _session_log.warning(
                    "session ended: the client went away, or answered no ping for %g s "
                    "(--keepalive)",
                    self._keepalive_s,
                )

        context.add_callback(ended)
        try:
            with suppress(grpc.RpcError):
                yield from self._answer(requests, context)
        except ProtocolError as error:
            is_refused = True
            _session_log.warning("session ended: %s", error)
            # A status travels in metadata, which peers cap at 8 KiB.
            context.abort(grpc.StatusCode[error.refusal.status], str(error)[:800])

    def _answer(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        service = self._service
        self._take_slot(context)
        self._open.add(context)
        try:
            with closing(service.open_session(context)) as core:
                for data in requests:
                    for message in core.messages(service.request_type.FromString(data)):
                        yield message.SerializeToString()
                    core.prepare()
        except DecodeError:
            raise ProtocolError(
                Refusal.MALFORMED, f"the request is not a {service.request_type.__name__}"
            ) from None
        finally:
            self._last_ended = time.monotonic()
            self._slots.release()
            self._open.discard(context)

    def _take_slot(self, context: grpc.ServicerContext) -> None:
        """Wait for a session that was cancelled, since slow hardware may be long in resting."""
        while not self._slots.acquire(timeout=_SLOT_GRACE_S):
            is_one_ending = not all(c.is_active() for c in self._open.copy())
            if is_one_ending and context.is_active():
                continue
            # One may have finished ending just now.
            if self._slots.acquire(blocking=False):
                return
            raise ProtocolError(
                Refusal.SESSIONS,
                f"all {self._service.max_sessions} sessions are in use; try again later",
            )


def _query(answer: Callable[[], Message], request: bytes, context: grpc.ServicerContext) -> bytes:
    try:
        return answer().SerializeToString()
    except ProtocolError as error:
        context.abort(grpc.StatusCode[error.refusal.status], str(error)[:800])


def _connections() -> set[int]:
    """Return the numbers of the connections that this process's servers have."""
    from grpc_channelz.v1 import channelz, channelz_pb2

    asked = channelz.ChannelzServicer
    return {
        connection.socket_id
        for server in asked.GetServers(channelz_pb2.GetServersRequest(), None).server
        for connection in asked.GetServerSockets(
            channelz_pb2.GetServerSocketsRequest(server_id=server.ref.server_id), None
        ).socket_ref
    }


def _bind_failure(host: str, port: int) -> str:
    """Ask the system why the port cannot be had, since gRPC does not say."""
    try:
        family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        socket.create_server((host.strip("[]"), port), family=family).close()
    except OSError as error:
        return str(error.strerror).partition(" (while")[0]
    return "the address cannot be used"
