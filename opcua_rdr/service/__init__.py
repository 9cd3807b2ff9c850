"""The live service: OPC UA sources, ticks, and the queues that feed the outputs."""
