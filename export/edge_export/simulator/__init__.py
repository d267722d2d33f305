"""Rows of history made to look like a plant: a Modbus device, a camera, or a historian's export."""
