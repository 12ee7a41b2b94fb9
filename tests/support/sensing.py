"""A launch's sensor node, run in the test's own process."""

import numpy as np
from viewing import until

from cellgraph.launch.loader import load
from cellgraph.runtime.node import Context


def is_whole(message):
    """With a current, every cell and a temperature."""
    values = [message["current_a"], *message["voltage_v"], *message["temperature_c"]]
    return "lost" not in message and len(message["temperature_c"]) and np.isfinite(values).all()


class Sensor:
    def __init__(self, arguments, name="mqtt_bms"):
        launch = load(name, [*arguments, "sample_period_s:=0.05"])
        spec = next(node for node in launch.graph.nodes if node.name == "sensor")
        spec.kind.prepare(spec.params, spec.pack)
        self.sent = {}
        self.node = spec.kind(spec.params, Context("sensor", self.sent.__setitem__, spec.pack))
        self.node.start(None)

    def sample(self, wanted=lambda message: True):
        def fits():
            self.node.poll()
            message = self.sent.pop("pack/measurement", None)
            return message and wanted(message) and message

        return until(fits)

    def close(self):
        self.node.close()
