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
    "soc": "cellgraph.nodes.soc:SocNode",
    "capacity": "cellgraph.nodes.capacity:CapacityNode",
    "guard": "cellgraph.nodes.guard:GuardNode",
    "table": "cellgraph.nodes.table:TableNode",
    "monitor": "cellgraph.nodes.monitor:MonitorNode",
    "record": "cellgraph.nodes.record:RecordNode",
    "dashboard": "cellgraph.nodes.dashboard.node:DashboardNode",
    "mqtt": "cellgraph.nodes.mqtt:MqttNode",
    "prometheus": "cellgraph.nodes.prometheus:PrometheusNode",
}
