"""`millward collect`: reads a logger's folder, OPC UA servers and Modbus devices, and publishes what they hold."""
