"""A pack or a bank as a device in Home Assistant, by MQTT discovery."""
