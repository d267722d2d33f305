"""Where samples come from: Modbus devices and cameras."""
