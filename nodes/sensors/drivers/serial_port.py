"""Opening a serial port."""

import os
from typing import Any

from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers.base import DeviceError


def open_port(
    port: str, baud: int, read_s: float, exclusive: bool, write_s: float | None = None
) -> Any:
    pyserial = import_extra("serial", "serial")
    try:
        return pyserial.Serial(
            port, baud, timeout=read_s, write_timeout=write_s, exclusive=exclusive or None
        )
    except Exception as error:  # termios.error and ValueError, beside OSError
        number = getattr(error, "errno", None)
        raise DeviceError(
            f"cannot open it ({os.strerror(number) if number else error}); check port:=, "
            "that no other program has it and that you are in the group dialout"
        ) from error
