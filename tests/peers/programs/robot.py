"""A robot's battery driver on real rclpy. Prints each estimate that it hears as a line of JSON.

robot.py QOS FIELDS: QOS is reliable or best_effort, and FIELDS is the message to send, as JSON.
"""

import json
import sys

import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import BatteryState

SHOWN = ("percentage", "voltage", "current", "design_capacity", "power_supply_technology")


def show(message):
    heard = {name: getattr(message, name) for name in SHOWN}
    print(json.dumps(heard | {"cell_voltage": list(message.cell_voltage)}), flush=True)


rclpy.init()
node = rclpy.create_node("robot")
quality = 10 if sys.argv[1] == "reliable" else qos_profile_sensor_data
publisher = node.create_publisher(BatteryState, "/battery_state", quality)
node.create_subscription(BatteryState, "/estimated", show, quality)
node.create_timer(0.1, lambda: publisher.publish(BatteryState(**json.loads(sys.argv[2]))))
rclpy.spin(node)
