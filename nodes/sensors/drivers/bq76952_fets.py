"""The host's blocks on a BQ769x2's two FETs, and the care of their body diodes.

With one FET off, current the other way passes its body diode, which drops some 0.8 V. The chip
turns the FET on for that time, but not if the host has blocked it (SLUUBY2B section 5.2.3, and TI's
answer in E2E thread 1442791). So the host has to do the same.
"""

from cellgraph.nodes.sensors.drivers import bq76952_frames as bq
from cellgraph.nodes.sensors.drivers.bq76952_bus import Bq76952Bus

BODY_DIODE_A = 0.5  # less heats the diode by under 0.4 W, which a power FET bears uncooled
BOTH = bq.CHARGE_FET | bq.DISCHARGE_FET


class Fets:
    """Of one connection. A set of FETs is a mask, as in FET Status."""

    def __init__(self, bus: Bq76952Bus) -> None:
        self._bus = bus
        self.in_series = True  # as from the factory; else no current passes a body diode
        self._allowed = 0
        self._released = 0  # not blocked, as far as is known

    def allow(self, charge: bool, discharge: bool, amps_per_count: float) -> None:
        """A new block is not lifted at once: the chip's current is still the one before it."""
        allowed = bq.CHARGE_FET * charge | bq.DISCHARGE_FET * discharge
        renewed, self._allowed = allowed == self._allowed, allowed
        self._release(self._wanted(amps_per_count) if renewed else allowed)

    def spare_body_diode(self, amps_per_count: float) -> None:
        if (wanted := self._wanted(amps_per_count)) != self._released and self._allowed:
            self._release(wanted)

    def _wanted(self, amps_per_count: float) -> int:
        """A lone block is lifted while current flows the allowed way.

        That current must have passed the block. Otherwise a wrong `current_sign` would keep the
        FET on for the very current that is forbidden.
        """
        if self._allowed in (0, BOTH) or not self.in_series:
            return self._allowed
        blocked = BOTH & ~self._allowed
        proven = self._released == BOTH or not self._bus.fetch(bq.FET_STATUS, 1)[0] & blocked
        charging_a = self._bus.steady_words(bq.CURRENT, 1)[0] * amps_per_count
        allowed_a = charging_a if self._allowed == bq.CHARGE_FET else -charging_a
        return BOTH if proven and allowed_a > BODY_DIODE_A else self._allowed

    def _release(self, wanted: int) -> None:
        before, self._released = self._released, 0
        # ALL_FETS_ON lifts both blocks for a moment, so it is sent only when one has to go.
        if wanted == BOTH or wanted & ~before:
            self._bus.command(bq.ALL_FETS_ON)
        if wanted != BOTH:
            self._bus.command(bq.BLOCKS[BOTH & ~wanted])
        self._released = wanted
