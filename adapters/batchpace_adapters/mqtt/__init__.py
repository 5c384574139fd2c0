"""The MQTT link, on aiomqtt."""
