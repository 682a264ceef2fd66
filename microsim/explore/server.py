"""Serve the page to this computer's browser, and to nothing else."""

from __future__ import annotations

import asyncio
import re
import socket
from base64 import b64encode
from collections.abc import Awaitable, Callable, MutableMapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import uvicorn
from htmltools import HTMLDocument

from microsim.errors import InputError, Place
from microsim.explore import app, jobs
from microsim.explore.layout import page
from microsim.explore.pool import WorkerPool

Message = MutableMapping[str, Any]
Send = Callable[[Message], Awaitable[None]]
Application = Callable[[Message, Callable[[], Awaitable[Message]], Send], Awaitable[None]]

_LOOPBACK = "127.0.0.1"
_POLICY = (
    b"default-src 'self'; script-src 'self' %s; connect-src 'self' ws://%s; img-src 'self' data:; "
    b"style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)


def serve(path: Path, port: int, cores: int | None, ready: Callable[[str], None]) -> None:
    """Run until Ctrl-C. Port 0 is any free one. `ready` is told the address once it answers."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError:
        cause = f"port {port} cannot be used, perhaps because another program has it"
        raise InputError.at(
            Place(item="--port"), cause, "Leave it out to get a free one."
        ) from None
    with listener:
        asyncio.run(_serve(path.absolute(), listener, cores, ready))


async def _serve(
    path: Path, listener: socket.socket, cores: int | None, ready: Callable[[str], None]
) -> None:
    pool, port = WorkerPool(jobs.prepare), listener.getsockname()[1]
    try:
        pool.add_worker()  # One to estimate,
        pool.add_worker()  # and one to draw meanwhile.
        config = uvicorn.Config(
            guarded(app.create(path, pool, cores), port),
            log_level="warning",
            lifespan="off",
            proxy_headers=False,
            ws_max_size=2**20,
            ws_ping_timeout=None,  # A laptop may sleep with the page open.
            timeout_graceful_shutdown=1,
        )
        ready(f"http://{_LOOPBACK}:{port}/")
        await uvicorn.Server(config).serve([listener])
    finally:
        await asyncio.shield(pool.close())


def guarded(application: Application, port: int) -> Application:
    """Refuse what another site's page could send through the user's browser.

    A foreign Host means that a name was pointed at this computer. A browser sends an Origin with
    every WebSocket. Only GET is needed, so nothing can be uploaded.
    """
    hosts = {f"{name}:{port}".removesuffix(":80").encode() for name in (_LOOPBACK, "localhost")}
    # Shiny's few inline scripts are allowed by their checksums, and no others.
    inline = re.findall(
        "<script>(.*?)</script>", HTMLDocument(page("")).render()["html"], re.DOTALL
    )
    scripts = b" ".join(b"'sha256-%s'" % b64encode(sha256(s.encode()).digest()) for s in inline)

    async def guard(scope: Message, receive: Callable[[], Awaitable[Message]], send: Send) -> None:
        host, origin = (
            b",".join(value for name, value in scope["headers"] if name == wanted).lower()
            for wanted in (b"host", b"origin")
        )
        is_socket = scope["type"] == "websocket"
        own = origin == b"http://" + host or not (origin or is_socket)
        if host in hosts and own and scope.get("method", "GET") == "GET":

            async def with_policy(message: Message) -> None:
                if message["type"] == "http.response.start":
                    policy = (b"content-security-policy", _POLICY % (scripts, host))
                    message["headers"] = [*message.get("headers", ()), policy]
                await send(message)

            await application(scope, receive, with_policy)
        elif is_socket:
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403})
            await send({"type": "http.response.body", "body": b"Use the address in the terminal."})

    return guard
