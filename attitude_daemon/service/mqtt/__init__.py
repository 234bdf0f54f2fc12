"""The broker, and publishing and watching over MQTT."""
