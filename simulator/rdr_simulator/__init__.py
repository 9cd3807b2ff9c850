"""Published plants, replayed with noise and faults over OPC UA."""
