"""What the OPC UA and MQTT links share."""
