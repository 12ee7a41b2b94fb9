description: A robot's sensor_msgs/BatteryState topic. Add ros2:=TOPIC to publish the estimates too.
args:
  topic: {default: null, type: text, help: the topic to read; /battery_state unless given}
  battery: {default: null, type: text, help: "its location, serial_number or frame_id, where a topic has several"}
  series: {default: 1, type: int, help: cells in series where only the pack's voltage is sent}
  current_sign: {default: null, type: text, help: "what positive means: charging, unless discharging"}
  stale_s: {default: null, type: float, help: how long a message holds; 5 unless given}
  current_from: {default: null, help: "another source of the current, as a mapping"}
  sample_period_s: {default: null, type: float, help: 1 unless given}
  duration_s: {default: null, type: float, help: stop after this long}

nodes:
  - name: sensor
    node: ros2
    params:
      topic: $(topic)
      battery: $(battery)
      series: $(series)
      current_sign: $(current_sign)
      stale_s: $(stale_s)
      current_from: $(current_from)
      sample_period_s: $(sample_period_s)
      duration_s: $(duration_s)

include:
  - pipeline
