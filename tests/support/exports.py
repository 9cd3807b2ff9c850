"""A small plant, and a way to read text as its export."""

from types import SimpleNamespace

import numpy as np

from opcua_rdr.model import parse_model
from opcua_rdr.offline.exports import ExportOptions, open_export

SPLITTER = """
name = "splitter"

[sensors]
F1 = { sigma = 0.1, node = "ns=2;s=FT101.PV", unit = "t/h" }
F2 = { sigma = 0.1, unit = "t/h" }
"Kühler" = { sigma = 0.1, unit = "t/h" }

[balances]
splitter = { in = ["F1"], out = ["F2", "Kühler"] }
"""
MODEL = parse_model(SPLITTER)


def read(folder, content, model=MODEL, **options):
    """All that the reader makes of `content`, with None for a missing reading."""
    path = folder / "readings.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with open_export(path, model, ExportOptions(**options)) as export:
        samples = list(export)
    assert len(export) == len(samples)
    return SimpleNamespace(
        times=[sample.time.isoformat().removesuffix("+00:00") for sample in samples],
        rows=[[None if np.isnan(x) else x for x in sample.readings.tolist()] for sample in samples],
        warnings="\n".join(export.warnings),
        export=export,
    )
