"""Runs the API on a thread of its own, so that counting never keeps it waiting."""

import asyncio
import socket
import ssl
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager

import uvicorn
from fastapi import FastAPI

from drivetrain.errors import InputError
from service.settings import Api


def listen(host: str, port: int) -> socket.socket:
    """Open the API's listening socket, or say why that is not possible."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port}: {error.strerror}. Choose another with --host or --port"
        ) from None
    # Connections inherit this. Without it, an answer in two parts waits 40 ms for the first to be confirmed.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Server(uvicorn.Server):
    """uvicorn's own wakes ten times a second to see whether it should stop, which costs as much as a drive does."""

    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._stopped: Future[None] = Future()

    def stop(self) -> None:
        """May be called from any thread."""
        self.should_exit = True
        self._stopped.set_result(None)

    async def main_loop(self) -> None:
        stopped = asyncio.wrap_future(self._stopped)
        # Each tick with this number renews the Date header.
        while not await self.on_tick(0):
            await asyncio.wait([stopped], timeout=1)


@asynccontextmanager
async def serving(app: FastAPI, listener: socket.socket, api: Api) -> AsyncIterator[None]:
    """Serve the app on its own thread for as long as the block lasts."""
    config = uvicorn.Config(
        app,
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=1,
        ssl_certfile=api.cert_file,
        ssl_keyfile=api.key_file,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        raise InputError(f"api.cert_file: cannot load {api.cert_file} and its key: {error}") from None
    server = _Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="api", daemon=True)
    thread.start()
    try:
        yield
    finally:
        # Event streams never end by themselves, and look at this.
        app.state.stopping = True
        server.stop()
        await asyncio.to_thread(thread.join, 5)
