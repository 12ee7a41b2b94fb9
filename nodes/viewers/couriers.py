"""Delivers notices through Apprise, each service on a thread of its own.

An Apprise URL holds a password or a token, so no message here repeats one.
"""

import contextlib
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra

log = logging.getLogger(__name__)

URLS = "CELLGRAPH_NOTIFY_URLS"
RETRY_S = 2.0, 600.0  # the first wait, which doubles, and the longest
MOST_WAITING = 50  # notices; the oldest go first
LATE_S = 120.0


class Notice(NamedTuple):
    title: str
    body: str
    kind: str  # one of Apprise's: "failure", "warning" or "success"


def services(urls: Sequence[str]) -> list[Any]:
    """An Apprise object for each URL. With none, for each in the environment."""
    apprise = import_extra("apprise", "notify")
    logging.getLogger("apprise").setLevel(logging.CRITICAL)
    words = " ".join(urls or [os.environ.get(URLS, "")]).split()
    if not words:
        raise InputError(f"give an Apprise URL, such as ntfys://HOST/TOPIC, or set {URLS}")
    found = [apprise.Apprise() for _ in words]
    for number, (service, url) in enumerate(zip(found, words, strict=True), 1):
        if not service.add(url):
            scheme = url.partition("://")[0] if "://" in url else ""
            raise InputError(
                f"Apprise cannot use URL {number}{f' ({scheme}://…)' * bool(scheme)}; "
                "`apprise --details` lists its services and their forms"
            )
    return found


class Courier:
    """It tries until a notice is delivered: the network is often out when the power is."""

    def __init__(self, service: Any) -> None:
        self.trouble = ""
        self._service = service
        self._waiting: deque[tuple[Notice, float]] = deque(maxlen=MOST_WAITING)
        self._news, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def send(self, notice: Notice) -> None:
        self._waiting.append((notice, time.monotonic()))
        self._news.set()

    def close(self, timeout_s: float) -> None:
        self._closing.set()
        self._news.set()
        self._thread.join(timeout_s)

    def _work(self) -> None:
        while self._waiting or not self._closing.is_set():
            if not self._waiting:
                self._news.wait()
                self._news.clear()
                continue
            (notice, at), wait_s = self._waiting.popleft(), RETRY_S[0]
            while not self._deliver(notice, time.monotonic() - at):
                if self._closing.wait(wait_s):
                    return
                wait_s = min(2 * wait_s, RETRY_S[1])

    def _deliver(self, notice: Notice, age_s: float) -> bool:
        body = notice.body + f"\nThis was {age_s / 60:.0f} minutes ago." * (age_s > LATE_S)
        with contextlib.suppress(Exception):  # a service's own code may raise anything
            if self._service.notify(body, notice.title, notice.kind, body_format="text"):
                self.trouble = ""
                return True
        if not self.trouble:
            self.trouble = f"cannot notify through {self._service[0].service_name}"
            log.warning("%s; retrying. Try its URL with: apprise -vv -b test URL", self.trouble)
        return False
