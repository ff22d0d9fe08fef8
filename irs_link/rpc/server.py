"""The gRPC shell around a node's core, with health checks and reflection."""

import logging
import math
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import grpc
from google.protobuf.message import DecodeError, Message
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from irs_link.errors import ProtocolError, Refusal, RunError
from irs_link.protocol.endpoint import Endpoint
from irs_link.rpc.network import SERVER_OPTIONS, Tls, is_loopback, split_address

log = logging.getLogger("irsemu")
_session_log = log.getChild("sessions")

# A client that cancels and calls again at once may arrive before its old session is freed.
_SLOT_GRACE_S = 0.25
_SPARE_THREADS = 8


@dataclass(frozen=True)
class Service:
    """A node as the shell sees it: a description, and a core for each session."""

    name: str
    request_type: type[Message]
    describe: Callable[[], Message]
    open_session: Callable[[grpc.ServicerContext], Endpoint[Any, Any]]
    max_sessions: int


class Server:
    """A running server. `address` has the real port where port 0 was asked for."""

    def __init__(self, service: Service, listen: str, tls: Tls | None = None) -> None:
        host, port = split_address(listen)
        self._service = service
        self._slots = threading.BoundedSemaphore(service.max_sessions)
        self._open: set[object] = set()
        self._last_ended = math.inf
        self.closed_by_client = 0
        # Each open stream holds a thread. The spare ones refuse sessions and answer health checks.
        threads = service.max_sessions + _SPARE_THREADS
        self._server = server = grpc.server(
            ThreadPoolExecutor(threads), options=SERVER_OPTIONS, maximum_concurrent_rpcs=threads
        )
        handlers: dict[str, Any] = {
            "Describe": grpc.unary_unary_rpc_method_handler(self._describe),
            "Session": grpc.stream_stream_rpc_method_handler(self._session),
        }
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
        if tls is None and not is_loopback(listen):
            log.warning(
                "listening on %s without TLS: whoever reaches it can run sessions. "
                "Use --tls-cert, --tls-key and --tls-ca on a shared network",
                self.address,
            )
        server.start()

    def wait_until_idle(self, idle_s: float) -> None:
        """Return once no session has been open for `idle_s`, allowing two minutes for the first."""
        self._last_ended = min(self._last_ended, time.monotonic() + 120)
        while self._open or time.monotonic() < self._last_ended + idle_s:
            time.sleep(0.2)

    def close(self) -> None:
        self._health.enter_graceful_shutdown()
        self._server.stop(None).wait(2)

    def _describe(self, request: bytes, context: grpc.ServicerContext) -> bytes:
        return self._service.describe().SerializeToString()

    def _session(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        # A lost client shows as an error, as the requests' end, or as this generator's closing.
        ending: str | None = "the client went away"
        try:
            with suppress(grpc.RpcError):
                yield from self._answer(requests, context)
                if context.is_active():
                    self.closed_by_client, ending = self.closed_by_client + 1, None
        except ProtocolError as error:
            ending = str(error)
            # A status travels in metadata, which peers cap at 8 KiB.
            context.abort(grpc.StatusCode[error.refusal.status], ending[:800])
        finally:
            if ending is not None:
                _session_log.warning("session ended: %s", ending)

    def _answer(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        service = self._service
        if not self._slots.acquire(timeout=_SLOT_GRACE_S):
            raise ProtocolError(
                Refusal.SESSIONS, f"all {service.max_sessions} sessions are in use; try again later"
            )
        self._open.add(context)
        try:
            with closing(service.open_session(context)) as core:
                for data in requests:
                    yield core.call(service.request_type.FromString(data)).SerializeToString()
        except DecodeError:
            raise ProtocolError(
                Refusal.MALFORMED, f"the request is not a {service.request_type.__name__}"
            ) from None
        finally:
            self._last_ended = time.monotonic()
            self._open.discard(context)
            self._slots.release()


def _bind_failure(host: str, port: int) -> str:
    """Ask the system why the port cannot be had, since gRPC does not say."""
    try:
        family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        socket.create_server((host.strip("[]"), port), family=family).close()
    except OSError as error:
        return str(error.strerror).partition(" (while")[0]
    return "the address cannot be used"
