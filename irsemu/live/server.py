"""The page's server: its files, and a WebSocket for states one way and commands the other."""

import ipaddress
import json
import logging
import socket
import threading
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlsplit

from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.sync.server import ServerConnection, serve

from irs_link.errors import InputError, RunError
from irs_link.rpc.network import split_address
from irsemu.live.show import Show

_FILES = {
    "/": ("index.html", "text/html"),
    "/live.css": ("live.css", "text/css"),
    "/live.js": ("live.js", "text/javascript"),
    "/draw.js": ("draw.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_POLL_S = 0.05
_MOST_VIEWERS = 32


class PageServer:
    """Serves in threads of its own. `url` has the real port where port 0 was asked for."""

    def __init__(self, show: Show, listen: str) -> None:
        host, port = split_address(listen)
        self._show, self._names = show, {"localhost", host.lower()}
        self._viewers: set[ServerConnection] = set()
        family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        try:
            listener = socket.create_server((host.strip("[]"), port), family=family)
        except OSError as error:
            reason = str(error.strerror).partition(" (while")[0]
            raise RunError(
                f"cannot listen on {listen}: {reason}. Choose another --listen"
            ) from None
        shown = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(host, host)
        self.url = f"http://{shown}:{listener.getsockname()[1]}/"
        # A browser that goes away is not news.
        quiet = logging.Logger("irsemu.live", logging.CRITICAL)
        self._server = serve(
            self._viewer,
            sock=listener,
            process_request=self._answer,
            server_header=None,
            max_size=4096,
            open_timeout=3,
            close_timeout=0.5,
            logger=quiet,
        )
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self) -> None:
        # A viewer that has stopped reading would hold up an orderly goodbye.
        for connection in list(self._viewers):
            with suppress(OSError):
                connection.socket.shutdown(socket.SHUT_RDWR)
        self._server.shutdown()

    def _is_ours(self, host: str) -> bool:
        """Refuse any name but our own: another site can point its name at this machine."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return "@" not in host and (name in self._names or bool(ipaddress.ip_address(name)))
        except ValueError:
            return False

    def _answer(self, connection: ServerConnection, request: Request) -> Response | None:
        """Return a file or a refusal, or None to let a WebSocket open."""
        hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
        path = request.path.partition("?")[0]
        if len(hosts) != 1 or not self._is_ours(hosts[0]):
            return connection.respond(HTTPStatus.FORBIDDEN, "Use localhost or an IP address.\n")
        if origins != [f"http://{hosts[0]}"] and (origins or path == "/link"):
            return connection.respond(HTTPStatus.FORBIDDEN, "Only this page may connect.\n")
        if path == "/link":
            return None
        if path not in _FILES:
            return connection.respond(HTTPStatus.NOT_FOUND, "There is only the page.\n")
        name, kind = _FILES[path]
        text = Path(__file__).with_name("page").joinpath(name).read_text("utf-8")
        response = connection.respond(HTTPStatus.OK, text)
        del response.headers["Content-Type"]
        response.headers.update(_HEADERS | {"Content-Type": f"{kind}; charset=utf-8"})
        return response

    def _viewer(self, connection: ServerConnection) -> None:
        if len(self._viewers) >= _MOST_VIEWERS:
            return
        self._viewers.add(connection)
        sent = None
        try:
            while True:
                if (state := self._show.state) is not sent:
                    connection.send(json.dumps(sent := state))
                with suppress(TimeoutError):
                    self._obey(connection, connection.recv(_POLL_S))
        except ConnectionClosed:
            pass
        finally:
            self._viewers.discard(connection)

    def _obey(self, connection: ServerConnection, text: str | bytes) -> None:
        try:
            self._show.obey(json.loads(text))
        except (ValueError, RecursionError) as error:
            reason = str(error) if isinstance(error, InputError) else "that is not a command"
            connection.send(json.dumps({"rejected": reason}))
