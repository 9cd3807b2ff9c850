"""What the demo shows: a live screen on a terminal, and plain lines anywhere else."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

import numpy as np
from rich import box
from rich.console import Console, ConsoleOptions, Group, RenderResult
from rich.live import Live
from rich.rule import Rule
from rich.table import Column, Table
from rich.text import Text

from opcua_rdr.arrays import Floats
from opcua_rdr.model import Model
from opcua_rdr.records import EventKind, Result, Status
from rdr_simulator.injections import Fault
from rdr_simulator.instruments import Calibration
from rdr_simulator.simulation import place_of

_BARS = "▁▂▃▄▅▆▇█"
_LONGEST_TREND = 50  # samples
_STARTING = "Starting the simulator and the service. The first start compiles the solver."
_FAULT, _DOUBT, _DEED = "bold red", "yellow", "cyan"


@dataclass(frozen=True, slots=True)
class Frame:
    result: Result
    truth: Floats
    throughput: float
    faults: Sequence[Fault]  # what is really wrong, which the service is never told
    deeds: Sequence[str]  # what was done to the plant since the last frame
    problems: Sequence[str]  # the service's own


@dataclass(frozen=True, slots=True)
class _Entry:
    time: datetime
    label: str
    text: str
    style: str


class View(Protocol):
    def show(self, frame: Frame) -> None: ...


@contextmanager
def open_view(model: Model, addresses: Mapping[str, str]) -> Iterator[View]:
    console = Console()
    if not console.is_interactive or console.options.ascii_only:
        yield _Lines(model, addresses)
        return
    screen = Screen(model, addresses)
    try:
        with Live(screen, console=console, screen=True, auto_refresh=False) as live:
            live.refresh()
            yield _LiveScreen(screen, live)
    finally:
        console.print(screen.log(console.width, console.height - 2))  # outlasts the screen


class _Lines:
    """Each event as it comes, and some values every 25 samples."""

    def __init__(self, model: Model, addresses: Mapping[str, str]) -> None:
        self._sheet = _Sheet(model)
        self._problems: Sequence[str] = ()
        lines = [f"{name}: {url}" for name, url in addresses.items()]
        print(_STARTING, *lines, sep="\n", flush=True)

    def show(self, frame: Frame) -> None:
        sheet, now = self._sheet, frame.result.time
        sheet.update(frame)
        entries = _entries(frame)
        entries += [
            _Entry(now, "problem", p, "") for p in frame.problems if p not in self._problems
        ]
        self._problems = frame.problems
        if sheet.frames % 25 == 1:
            for sensor in sheet.most_telling(2):
                name, raw, reconciled, sigma, truth = sheet.cells(sensor)
                text = f"{name} raw {raw}, reconciled {reconciled} +/- {sigma}, true {truth}"
                entries.append(_Entry(now, "values", text, ""))
        for entry in entries:
            print(f"{_clock(entry.time)}  {entry.label:<10} {entry.text}", flush=True)


@dataclass(frozen=True)
class _LiveScreen:
    screen: "Screen"
    live: Live

    def show(self, frame: Frame) -> None:
        self.screen.show(frame)
        self.live.refresh()


class Screen:
    """The sensors above and the events below, fitted to the terminal's size."""

    def __init__(self, model: Model, addresses: Mapping[str, str]) -> None:
        self._model = model
        self._addresses = addresses
        self._sheet = _Sheet(model)
        self._frame: Frame | None = None
        self._entries: deque[_Entry] = deque(maxlen=100)

    def show(self, frame: Frame) -> None:
        self._frame = frame
        self._sheet.update(frame)
        self._entries.extend(_entries(frame))

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        header = self._header()
        yield from header
        if self._frame is None:
            yield Text(f"\n{_STARTING}", "dim")
            return
        room = options.size.height - len(header) - 3  # less the table's head and the log's rule
        rows = max(1, min(len(self._model.sensors), room - max(8, room // 3)))
        yield self._table(self._frame, rows, options.max_width)
        yield Rule(
            Text("What was done, and what the service found", "dim"), style="dim", align="left"
        )
        yield self.log(options.max_width, room - rows)

    def log(self, width: int, height: int) -> Group:
        """As many of the latest entries as fit."""
        console, lines = Console(width=width), list[Text]()
        for entry in reversed(self._entries):
            head = Text.assemble((_clock(entry.time), "dim"), (f" {entry.label:<10} ", entry.style))
            first, *rest = Text(entry.text).wrap(console, max(10, width - len(head)))
            if len(lines) + 1 + len(rest) > height:
                break
            lines[:0] = [head + first, *(Text(" " * len(head)) + line for line in rest)]
        return Group(*lines)

    def _header(self) -> list[Text]:
        title = Text.assemble((" opcua-rdr ", "bold reverse"), (f" {self._model.name}", "bold"))
        if frame := self._frame:
            motion = "steady" if frame.result.steady else "moving"
            title.append(f" · sample {self._sheet.frames} · {motion} at {frame.throughput:.0%}")
        title.append(" · Ctrl-C stops", "dim")
        urls = [Text.assemble((f"{name} ", "dim"), url) for name, url in self._addresses.items()]
        lines = [title, *(Text("   ").join(urls[at : at + 2]) for at in range(0, len(urls), 2))]
        if frame and frame.problems:
            lines.append(Text(frame.problems[0], _DOUBT))
        for line in lines:
            line.no_wrap, line.overflow = True, "ellipsis"
        return lines

    def _table(self, frame: Frame, rows: int, width: int) -> Table:
        sheet, sensors = self._sheet, self._model.sensors
        name_width = max(6, *(len(sensor.name) for sensor in sensors))
        trend_width = max(4, min(_LONGEST_TREND, width - name_width - 56))
        table = Table(
            Column("Sensor", width=name_width),
            Column("Raw", justify="right", width=8),
            Column("Reconciled", justify="right", width=10),
            Column("± σ", justify="right", width=7, style="dim"),
            Column("True", justify="right", width=8),
            Column("Deviation", width=trend_width),
            Column("Injected", width=8, style=_DEED),
            Column("Status", width=8),
            box=box.SIMPLE_HEAD,
            show_edge=False,
            padding=0,
        )
        for column in table.columns:
            column.no_wrap = True
        injected = {place_of(fault): type(fault).__name__.lower() for fault in frame.faults}
        for sensor in sorted(sheet.most_telling(rows)):
            status = frame.result.sensor_status[sensor]
            style = _FAULT if status.is_fault else "" if status == Status.OK else _DOUBT
            name, raw, reconciled, sigma, truth = sheet.cells(sensor)
            table.add_row(
                Text(name, style),
                Text(raw, style),
                Text(reconciled, "bold"),
                sigma,
                truth,
                Text(sheet.trend(sensor, trend_width), style or "dim"),
                injected.get(name, ""),
                Text(status, style or "dim"),
            )
        return table


class _Sheet:
    """Each sensor's figures in its own unit, and how far it has lately stood from the result."""

    def __init__(self, model: Model) -> None:
        self.frames = 0
        self._names = model.sensor_names
        self._variables = [sensor.variable for sensor in model.sensors]
        self._calibration = Calibration(model)
        self._gaps: deque[Floats] = deque(maxlen=_LONGEST_TREND)  # in sigmas
        self._last_wrong = np.zeros(len(self._names))

    def update(self, frame: Frame) -> None:
        self.frames += 1
        result, scale, offset = frame.result, self._calibration.scale, self._calibration.offset
        reconciled = (result.reconciled[self._variables] - offset) / scale
        truth = (frame.truth[self._variables] - offset) / scale
        sigma = result.sigma[self._variables] / abs(scale)
        self._figures = np.column_stack([result.readings, reconciled, sigma, truth])
        self._noise = np.maximum(self._calibration.noise(truth), 1e-12)
        self._gaps.append((result.readings - reconciled) / self._noise)
        injected = {place_of(fault) for fault in frame.faults}
        for sensor, status in enumerate(result.sensor_status):
            if status.is_fault or self._names[sensor] in injected:
                self._last_wrong[sensor] = self.frames

    def most_telling(self, count: int) -> list[int]:
        """The sensors that were wrong most lately, and then the model's first."""
        return np.argsort(-self._last_wrong, kind="stable")[:count].tolist()

    def cells(self, sensor: int) -> list[str]:
        """The name; and the reading, the result, its sigma and the truth, as exact as is useful."""
        decimals = min(6, max(0, 1 - math.floor(math.log10(self._noise[sensor] / 3))))
        figures = ("-" if math.isnan(x) else f"{x:.{decimals}f}" for x in self._figures[sensor])
        return [self._names[sensor], *figures]

    def trend(self, sensor: int, length: int) -> str:
        """Bars on a scale that shows both a few sigmas of noise and a drift of fifty."""
        gaps = np.array([gaps[sensor] for gaps in self._gaps][-length:])
        heights = np.clip(np.round(2 + 1.3 * np.arcsinh(gaps / 2)), 0, len(_BARS) - 1)
        return "".join(" " if np.isnan(each) else _BARS[int(each)] for each in heights).rjust(
            length
        )


def _entries(frame: Frame) -> list[_Entry]:
    entries = [_Entry(frame.result.time, "injected", deed, _DEED) for deed in frame.deeds]
    styles = {
        EventKind.SUSPECT: _DOUBT,
        EventKind.RECOVERED: "green",
        EventKind.LEAK_ENDED: "green",
    }
    for event in frame.result.events:
        entries.append(
            _Entry(event.time, event.kind, event.message, styles.get(event.kind, _FAULT))
        )
    return entries


def _clock(time: datetime) -> str:
    return f"{time.astimezone():%H:%M:%S}"
