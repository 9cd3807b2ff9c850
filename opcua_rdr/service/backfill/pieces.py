"""Splitting a run of samples over workers, without losing a fault at a split.

A step depends on all before it, so a piece that is computed ahead of its turn rests on a guess: a
new engine, led in by the samples just before the piece. The guess is kept if it arrives at the
split with the same faults and values as the piece before. If not, the piece is computed again, by
the engine of the piece before.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice

import numpy as np

from opcua_rdr.engine import Engine
from opcua_rdr.model import Model
from opcua_rdr.offline.workers import Workers
from opcua_rdr.records import Event, EventKind, Result, Sample
from opcua_rdr.service.encoding import Encoded, encode
from opcua_rdr.service.output import Step

_EVIDENCE = 256  # samples that the diagnosis looks back on
_LEAD_INS_PER_PIECE = 8  # so leading in adds an eighth to the work
_MOST_READINGS = 2_000_000  # in a piece, whose steps then take about 60 MB
_TOLERANCE = 0.5  # standard uncertainties by which a guess may miss a value


@dataclass(frozen=True, slots=True)
class Standing:
    """What an engine holds true after some sample."""

    result: Result
    troubles: frozenset[tuple[str, EventKind]]

    @classmethod
    def of(cls, engine: Engine, result: Result) -> "Standing":
        return cls(result, frozenset((each.source, each.kind) for each in engine.open_events()))

    def agrees_with(self, other: "Standing") -> bool:
        ours, theirs = self.result, other.result
        return (
            self.troubles == other.troubles
            and ours.quality == theirs.quality
            and not np.any(abs(ours.reconciled - theirs.reconciled) > _TOLERANCE * ours.sigma)
        )


@dataclass(frozen=True, slots=True)
class Piece:
    model: Model
    samples: list[Sample]
    lead_in: list[Sample]  # computed first, and not kept
    state: bytes | None = None  # of the engine before that; None for a new one
    is_first: bool = False


@dataclass(frozen=True, slots=True)
class Computed:
    steps: list[Encoded]
    state: bytes
    before: Standing | None  # after the lead-in, if there was one
    after: Standing


def lead_in_length(model: Model) -> int:
    """The samples after which a new engine knows about as much as one that has always run."""
    return model.window.samples + _EVIDENCE


def recompute(
    model: Model, samples: Iterable[Sample], start: datetime, state: bytes | None, workers: Workers
) -> Iterator[Computed]:
    """The steps from `start` on, in order. Earlier samples lead in the engine saved as `state`."""
    model = replace(model, tables={})  # they may hold a password, and workers need none
    lead_in = lead_in_length(model)
    length = max(min(_LEAD_INS_PER_PIECE * lead_in, _MOST_READINGS // len(model.sensors)), 1)
    pieces = _split(model, iter(samples), start, state, length)
    if workers.count > 1 and length >= 2 * lead_in:
        return _side_by_side(pieces, workers)
    return _in_turn(pieces, workers)


def _split(
    model: Model, samples: Iterator[Sample], start: datetime, state: bytes | None, length: int
) -> Iterator[Piece]:
    lead_in: deque[Sample] = deque(maxlen=lead_in_length(model))
    for sample in samples:
        if sample.time >= start:
            batch = [sample, *islice(samples, length - 1)]
            yield Piece(model, batch, list(lead_in), state, is_first=True)
            break
        lead_in.append(sample)
    else:
        return
    while following := list(islice(samples, length)):
        lead_in.extend(batch)
        batch = following
        yield Piece(model, batch, list(lead_in))


def _in_turn(pieces: Iterator[Piece], workers: Workers) -> Iterator[Computed]:
    last = None
    for piece in pieces:
        [last] = workers.map(_compute, [_following(last, piece) if last else piece])
        yield last


def _side_by_side(pieces: Iterator[Piece], workers: Workers) -> Iterator[Computed]:
    handed_out: deque[Piece] = deque()

    def hand_out() -> Iterator[Piece]:
        for piece in pieces:
            handed_out.append(piece)
            yield piece

    last = None
    for computed in workers.map(_compute, hand_out()):
        piece = handed_out.popleft()
        if last and not (computed.before and last.after.agrees_with(computed.before)):
            # Here, since on a worker it would wait behind all the pieces that are handed out.
            [computed] = Workers(1).map(_compute, [_following(last, piece)])
        yield (last := computed)


def _following(last: Computed, piece: Piece) -> Piece:
    return replace(piece, lead_in=[], state=last.state)


def _compute(piece: Piece) -> Computed:
    model = piece.model
    engine = Engine.restore(model, piece.state) if piece.state else Engine(model)
    known = engine.open_events()
    before = None
    for sample in piece.lead_in:
        before = Standing.of(engine, engine.step(sample))
    # No piece has told of what the first one's lead-in finds.
    untold = [each for each in engine.open_events() if piece.is_first and each not in known]
    steps = []
    for sample in piece.samples:
        result, untold = _telling(untold, engine.step(sample)), []
        steps.append(encode(Step(result, model.version, backfilled=True)))
    return Computed(steps, engine.save(), before, Standing.of(engine, result))


def _telling(events: list[Event], result: Result) -> Result:
    if not events:
        return result
    redated = (replace(event, time=result.time) for event in events)
    return replace(result, events=(*redated, *result.events))
