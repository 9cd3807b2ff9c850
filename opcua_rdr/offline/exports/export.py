"""An export, opened: checked from end to end, and ready to give its samples in order."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.offline.exports import sampling
from opcua_rdr.offline.exports.header import find_header
from opcua_rdr.offline.exports.layout import Layout, find_layout
from opcua_rdr.offline.exports.local_time import from_microseconds, with_zone
from opcua_rdr.offline.exports.names import SensorNames
from opcua_rdr.offline.exports.notes import Notes, duration, some_of
from opcua_rdr.offline.exports.numbers import EMPTY
from opcua_rdr.offline.exports.options import ExportOptions
from opcua_rdr.offline.exports.rows import RowReader
from opcua_rdr.offline.exports.sampling import SECOND, Sampled
from opcua_rdr.offline.exports.store import Store
from opcua_rdr.offline.exports.tables import possible_tables
from opcua_rdr.offline.exports.units import warn_of_other_units
from opcua_rdr.records import Sample

_MOST_SAMPLES_PER_TIME = 1000


@contextmanager
def open_export(
    path: Path | str,
    model: Model,
    options: ExportOptions = ExportOptions(),  # noqa: B008
) -> Iterator["Export"]:
    """Read a CSV, TSV or xlsx file of readings. Whatever is wrong with it is raised at once."""
    path = Path(path)
    notes = Notes()
    with ExitStack() as stack:
        with _blaming(path):
            names = SensorNames(model)
            tables = possible_tables(path, options.sheet, names.spellings)
            layout = find_layout(find_header(tables, names, notes), names, options, notes)
            warn_of_other_units(layout, model, notes)
            records = RowReader(layout, names, options, notes).records()
            store = stack.enter_context(closing(Store(layout.series, len(model.sensors))))
            store.fill(with_zone(records, options.timezone, notes), notes)
            export = Export(path, model, layout, store, options.hold, notes)
        yield export


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its rights.") from None
    except sqlite3.OperationalError as error:
        raise InputError(
            f"{path}: cannot sort the readings: {error}. Set TMPDIR to a folder with room."
        ) from None


class Export:
    """The samples of a file, oldest first, with times in UTC. It may be iterated again."""

    def __init__(
        self,
        path: Path,
        model: Model,
        layout: Layout,
        store: Store,
        hold: float | None,
        notes: Notes,
    ) -> None:
        self._model = model
        self._store = store
        self._notes = notes
        self.path = path
        self.layout = layout.kind
        presence = self._survey_readings(layout)
        self.is_resampled = not sampling.rows_are_samples(store, presence, layout.kind == "wide")
        self.period = model.window.period  # the usual seconds between samples
        if store.usual_gap and not self.is_resampled:
            self.period = store.usual_gap / SECOND
        self._sampled = self._choose_sampling(sampling.hold_limits(model, hold, self.period))
        self._count, first, last = self._survey_samples()
        self.start, self.end = from_microseconds(first), from_microseconds(last)
        self.warnings = tuple(f"{path}: {warning}" for warning in notes.warnings)
        self.unusable = dict(notes.unusable.most_common())  # readings taken as missing, by reason

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Sample]:
        for time, readings, _ in self._sampled():
            yield Sample(from_microseconds(time), readings)

    def _survey_readings(self, layout: Layout) -> Floats:
        """The share of the rows that mention each sensor, among sensors that are read regularly."""
        mentions = np.zeros(len(self._model.sensors))
        has_number = np.zeros(len(mentions), dtype=bool)
        rows = 0
        for _, values in self._store.instants(self._notes):
            mentioned = values != EMPTY
            mentions += mentioned
            has_number |= np.isfinite(values)
            rows += bool(mentioned.any())
        if not has_number.any():
            found = ", ".join(
                f"{n:,} {reason}" for reason, n in self._notes.unusable.most_common(3)
            )
            raise InputError(
                f"no sensor has a usable reading ({found or 'the cells are empty'}). The values "
                "must be plain numbers, of good quality."
            )
        in_file = np.zeros_like(has_number)
        in_file[[channel.sensor for series in layout.series for channel in series.channels]] = True
        if silent := self._named(in_file & ~has_number):
            self._notes.warn(f"there is no usable reading of {silent}.")
        return mentions[has_number & self._is_online()] / rows

    def _choose_sampling(self, limits: Floats) -> Callable[[], Iterator[Sampled]]:
        if self.is_resampled:
            self._warn_of_resampling()
            period = max(1, round(self.period * SECOND))
            return partial(sampling.resampled, self._store, limits, period)
        self._warn_of_gaps()
        if self.layout == "wide":
            return partial(sampling.as_they_stand, self._store)
        return partial(sampling.at_own_times, self._store, limits)

    def _warn_of_resampling(self) -> None:
        gap = self._store.usual_gap / SECOND
        if gap > 2 * self.period:
            self._notes.warn(
                f"the times are uneven and about {duration(gap)} apart, so at a period of "
                f"{duration(self.period)} each reading is repeated, and may be called stuck. "
                "Lengthen `period` in the model's [window]."
            )
        counters = np.array([sensor.totalizer is not None for sensor in self._model.sensors])
        if names := self._named(counters):
            self._notes.warn(
                f"resampling moves the counts of {names} in time, which distorts their rates. "
                "Export totalizers at even times."
            )

    def _warn_of_gaps(self) -> None:
        if gaps := self._store.gaps_between(1.5 * self._store.usual_gap, np.inf):
            length, end = self._store.longest_gap()
            when = f"{from_microseconds(end):%Y-%m-%d %H:%M:%S} UTC"
            self._notes.warn(
                f"the rows are {duration(self.period)} apart, but there is a gap of "
                f"{duration(length / SECOND)} before {when}. It gets no samples."
                + (f" It is the longest of {gaps:,} gaps." if gaps > 1 else "")
            )

    def _survey_samples(self) -> tuple[int, int, int]:
        """The number of samples, and the times of the first and the last."""
        expired = np.zeros(len(self._model.sensors), dtype=bool)
        count = first = last = 0
        for count, (last, _, too_old) in enumerate(self._sampled(), start=1):
            first = last if count == 1 else first
            expired |= too_old
            if count > _MOST_SAMPLES_PER_TIME * self._store.count + 100_000:
                raise InputError(
                    f"a period of {duration(self.period)} makes over {count - 1:,} samples of "
                    f"{self._store.count:,} times. Lengthen `period` in the model's [window]."
                )
        if names := self._named(expired & self._is_online()):
            self._notes.warn(
                f"the last value of {names} is at times too old to use, and is then missing. If "
                "the historian stores only changes, allow more, as in --hold 8h."
            )
        return count, first, last

    def _is_online(self) -> Mask:
        return np.array([sensor.laboratory is None for sensor in self._model.sensors])

    def _named(self, sensors: Mask) -> str:
        return some_of([self._model.sensor_names[index] for index in np.flatnonzero(sensors)])
