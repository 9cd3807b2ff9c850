"""Noticing that a file states another unit for a sensor than the model does."""

from collections.abc import Iterator
from contextlib import suppress

from opcua_rdr.model import Model
from opcua_rdr.model.units import Conversion, UnitError, conversion
from opcua_rdr.offline.exports.layout import Layout
from opcua_rdr.offline.exports.names import unit_in
from opcua_rdr.offline.exports.notes import Notes, quote

_UNIT_WORDS = ("unit", "units", "uom", "engunits", "engineeringunits", "einheit")
_LONGEST_UNIT = 20


def warn_of_other_units(layout: Layout, model: Model, notes: Notes) -> None:
    for index, unit in dict.fromkeys(_stated_units(layout)):
        sensor = model.sensors[index]
        with suppress(UnitError):  # a description, say, and no unit at all
            if len(unit) <= _LONGEST_UNIT and conversion(unit, sensor.unit) != Conversion():
                notes.warn(
                    f"{quote(sensor.name)} is in {quote(unit)} here, but is read in the model's "
                    f"{quote(sensor.unit)}. If the file is right, correct the sensor's `unit`.",
                    kind="unit",
                )


def _stated_units(layout: Layout) -> Iterator[tuple[int, str]]:
    """Sensors, each with a text that may be its unit."""
    header = layout.header
    if layout.kind != "long":
        for channel in (channel for series in layout.series for channel in series.channels):
            heading, *subheadings = header.headings(channel.value)
            for unit in (unit_in(heading), *(unit_in(text) or text for text in subheadings)):
                yield channel.sensor, unit.strip()
    elif (column := header.column_called(_UNIT_WORDS)) is not None:
        for _, cells, series in layout.entries():
            yield series.channels[0].sensor, cells[column].strip()
