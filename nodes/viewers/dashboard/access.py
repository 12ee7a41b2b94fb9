"""Who may see the page: this machine, a trusted proxy, or whoever has logged in."""

import hmac
import math
import time
from collections import deque
from collections.abc import Callable
from ipaddress import IPv4Address

from cellgraph.nodes.viewers.dashboard.password import PasswordHash

LOOPBACK, EVERY_ADDRESS = "127.0.0.1", "0.0.0.0"
LOCAL_NAMES = (LOOPBACK, "localhost", "::1")
WINDOW_S = 600.0
MOST_WRONG, MOST_WRONG_OF_ALL = 5, 20  # in that window: from one address, and from all together
LOGIN_S = 90 * 86_400


def listening_address(lan: bool, proxy: IPv4Address | None) -> str:
    return EVERY_ADDRESS if lan or (proxy and not proxy.is_loopback) else LOOPBACK


def is_local_name(host_header: str) -> bool:
    """Another site can point its own name at loopback, but cannot hide that name from us."""
    name, colon, port = host_header.lower().rpartition(":")
    return (name if colon and port.isdigit() else host_header.lower()).strip("[]") in LOCAL_NAMES


class Logins:
    """A login is a date, signed with the password's hash. So a new password ends them all."""

    def __init__(self, password: PasswordHash, clock: Callable[[], float] = time.monotonic) -> None:
        self._password, self._clock = password, clock
        self._wrong: deque[tuple[float, str]] = deque(maxlen=MOST_WRONG_OF_ALL)

    def wait_s(self, peer: str) -> int:
        """Until this address may try a password again."""
        own = [at for at, who in self._wrong if who == peer]
        everyone = [at for at, _ in self._wrong]
        limits = (own, MOST_WRONG), (everyone, MOST_WRONG_OF_ALL)
        ends = [times[-most] + WINDOW_S for times, most in limits if len(times) >= most]
        return math.ceil(max([0.0, *(end - self._clock() for end in ends)]))

    def attempt(self, peer: str, password: str) -> str | None:
        """The token of a new login. None for a wrong password, and while `peer` must wait."""
        if self.wait_s(peer):
            return None
        if self._password.matches(password):
            return self._signed(str(int(time.time()) + LOGIN_S))
        self._wrong.append((self._clock(), peer))
        return None

    def is_valid(self, token: str) -> bool:
        until = token.partition(".")[0]
        genuine = token.isascii() and hmac.compare_digest(token, self._signed(until))
        return genuine and time.time() < int(until)

    def _signed(self, until: str) -> str:
        return f"{until}.{hmac.new(self._password.digest, until.encode(), 'sha256').hexdigest()}"
