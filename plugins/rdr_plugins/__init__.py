"""The built-in outputs. They use only what `opcua_rdr.outputs` offers any plugin."""
