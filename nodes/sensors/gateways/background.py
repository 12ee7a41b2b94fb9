"""A connection whose library needs asyncio, on a thread of its own."""

import asyncio
import contextlib
import threading
from collections.abc import Awaitable, Callable

FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 10.0
CLOSE_S = 3.0

# Talks to the other side until it fails, and calls its argument once it is connected.
Session = Callable[[Callable[[], None]], Awaitable[None]]


class BackgroundConnection:
    """Runs `session` again and again."""

    def __init__(self, session: Session) -> None:
        self.problem, self.connected, self.connections = "", False, 0
        self._wait_s = FIRST_RETRY_S
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._repeat(session))
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def publish(self, topic: str, payload: str) -> None:
        """These sources are only read."""

    def close(self, wait: bool = False) -> None:
        with contextlib.suppress(RuntimeError):  # it is closed already
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(None if wait else CLOSE_S)

    def _run(self) -> None:
        with contextlib.closing(self._loop), contextlib.suppress(asyncio.CancelledError):
            try:
                self._loop.run_until_complete(self._task)
            finally:
                self._loop.run_until_complete(self._loop.shutdown_default_executor())

    def _established(self) -> None:
        self.problem, self._wait_s = "", FIRST_RETRY_S
        self.connections += 1
        self.connected = True

    async def _repeat(self, session: Session) -> None:
        while True:
            try:
                await session(self._established)
                self.problem = "it closed the connection"
            except TimeoutError:
                self.problem = "it does not answer"
            except Exception as error:  # each library has its own, and all mean: try again
                self.problem = str(error) or type(error).__name__
            self.connected = False
            await asyncio.sleep(self._wait_s)
            self._wait_s = min(2 * self._wait_s, LONGEST_RETRY_S)
