"""The simulator's own node ids, and where it and the service listen unless told otherwise."""

PLANT_URL = "opc.tcp://127.0.0.1:4840"
RESULTS_URL = "opc.tcp://127.0.0.1:4841"
NAMESPACE = "urn:rdr-simulator"


def reading_node(sensor: str) -> str:
    """Where a sensor is served if the model names no node for it."""
    return f"nsu={NAMESPACE};s={sensor}.PV"


def truth_node(variable: str) -> str:
    return f"nsu={NAMESPACE};s={variable}.TRUE"


def target_node(variable: str) -> str:
    """A tag that any client may write, to try write-back on."""
    return f"nsu={NAMESPACE};s={variable}.REC"
