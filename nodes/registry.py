"""The nodes that launch files know by a short name."""

NODES = {
    "sim": "cellgraph.nodes.sensors.sim:SimNode",
    "replay": "cellgraph.nodes.sensors.replay:ReplayNode",
    "bq76952": "cellgraph.nodes.sensors.bq76952:Bq76952Node",
    "ina": "cellgraph.nodes.sensors.ina:InaNode",
    "jbd": "cellgraph.nodes.sensors.jbd:JbdNode",
    "can": "cellgraph.nodes.sensors.can:CanNode",
    "can_log": "cellgraph.nodes.sensors.can_log:CanLogNode",
    "external": "cellgraph.nodes.sensors.external:ExternalNode",
    "mqtt_bms": "cellgraph.nodes.sensors.mqtt_bms:MqttBmsNode",
    "victron": "cellgraph.nodes.outputs.victron:VictronNode",
    "pylontech": "cellgraph.nodes.outputs.pylontech:PylontechNode",
    "soc": "cellgraph.nodes.soc:SocNode",
    "capacity": "cellgraph.nodes.capacity:CapacityNode",
    "guard": "cellgraph.nodes.guard:GuardNode",
    "table": "cellgraph.nodes.recorders.csv_table:TableNode",
    "monitor": "cellgraph.nodes.viewers.terminal:MonitorNode",
    "record": "cellgraph.nodes.recorders.mcap_file:RecordNode",
    "dashboard": "cellgraph.nodes.viewers.dashboard.node:DashboardNode",
    "mqtt": "cellgraph.nodes.viewers.mqtt:MqttNode",
    "prometheus": "cellgraph.nodes.viewers.prometheus:PrometheusNode",
}
