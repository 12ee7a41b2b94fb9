"""A mock inverter, on a virtual CAN bus: the slcan protocol over a loopback socket."""

import contextlib
import socket
import threading

import cantools

# Written from the frames' description, and decoded by another library than the one that packs them.
DBC = """VERSION ""
BU_: BMS
BO_ 849 Limits: 8 BMS
 SG_ charge_v : 0|16@1+ (0.1,0) [0|0] "V" BMS
 SG_ charge_a : 16|16@1- (0.1,0) [0|0] "A" BMS
 SG_ discharge_a : 32|16@1- (0.1,0) [0|0] "A" BMS
 SG_ discharge_v : 48|16@1+ (0.1,0) [0|0] "V" BMS
BO_ 853 Charge: 4 BMS
 SG_ soc : 0|16@1+ (1,0) [0|0] "%" BMS
 SG_ soh : 16|16@1+ (1,0) [0|0] "%" BMS
BO_ 854 Readings: 6 BMS
 SG_ voltage_v : 0|16@1- (0.01,0) [0|0] "V" BMS
 SG_ current_a : 16|16@1- (0.1,0) [0|0] "A" BMS
 SG_ temperature_c : 32|16@1- (0.1,0) [0|0] "C" BMS
BO_ 857 Alarms: 7 BMS
 SG_ over_voltage : 1|1@1+ (1,0) [0|0] "" BMS
 SG_ under_temperature : 4|1@1+ (1,0) [0|0] "" BMS
 SG_ charge_over_current : 8|1@1+ (1,0) [0|0] "" BMS
 SG_ system_error : 11|1@1+ (1,0) [0|0] "" BMS
 SG_ cold_warning : 20|1@1+ (1,0) [0|0] "" BMS
BO_ 860 Requests: 2 BMS
 SG_ may_discharge : 6|1@1+ (1,0) [0|0] "" BMS
 SG_ may_charge : 7|1@1+ (1,0) [0|0] "" BMS
BO_ 862 Maker: 8 BMS
"""
FRAMES = cantools.database.load_string(DBC, "dbc")
LAST_FRAME = 0x35E


class Inverter:
    """`told` has the last value of each signal, and `log` a copy after each set of frames.

    It keeps to the last limits for ever, as the worst of real ones might.
    """

    def __init__(self):
        self.told, self.log, self.connection = {}, [], None
        self._server = socket.create_server(("127.0.0.1", 0))
        self.channel = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self.settings = {"interface": "slcan", "options": {"sleep_after_open": 0}}
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with contextlib.suppress(OSError):
            while True:
                self.connection, _ = self._server.accept()
                with self.connection, contextlib.suppress(OSError):
                    self._listen(self.connection.makefile(newline="\r"))

    def _listen(self, lines):
        signals = dict(self.told)
        for line in lines:
            if line.startswith("t"):
                identifier, data = int(line[1:4], 16), bytes.fromhex(line[5:])
                signals |= FRAMES.decode_message(identifier, data)
                if identifier == LAST_FRAME:
                    self.told = signals | {"maker": data.decode()}
                    self.log.append(self.told)
                    self.connection.sendall(b"t30580000000000000000\r")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
