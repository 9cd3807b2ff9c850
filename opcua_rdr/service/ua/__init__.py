"""The OPC UA client, and the security settings that it shares with our own server."""
