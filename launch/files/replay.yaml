description: A log of a pack or of one cell, played through the graph
args:
  log: {type: path, help: "a log or a recording, or a folder of them"}
  speed: {default: 1, type: float, help: "1 is real time, 0 as fast as it goes"}
  duration_s: {default: null, type: float, help: play only this much of the log}
  log_options: {default: null, help: "how to read it, such as {sign: discharge-positive}"}

nodes:
  - name: sensor
    node: replay
    params:
      - {log: $(log), speed: $(speed), duration_s: $(duration_s)}
      - $(log_options)

include: [pipeline]
