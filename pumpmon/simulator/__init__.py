"""A physical model of a pump station, behind a real Modbus server."""
