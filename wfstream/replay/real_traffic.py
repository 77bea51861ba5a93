"""Replays a log of real traffic: a vendor's, or a publisher's own events."""

import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from wfstream.data.account import Reading
from wfstream.data.logs.counts import read_requests
from wfstream.data.logs.stream import EventStream
from wfstream.errors import InputError, quoted
from wfstream.eventlog.external import request_number
from wfstream.events import Event, Request
from wfstream.files import StrPath
from wfstream.scores.real_traffic import RealHistory, RealTally
from wfstream.scores.summary import Summary
from wfstream.wording import option


class RealReplay(NamedTuple):
    """A `RealReplay` holds what a real log shows."""

    summary: Summary
    history: RealHistory
    timeline: list[Event]  # of the request that was asked for
    reading: Reading


def replay_real_log(stream: EventStream, log: StrPath, request: int | str | None) -> RealReplay:
    """Summarise a stream, and collect the events of the request with a number or an id, if one is given."""
    tally = RealTally()
    timeline: list[Event] = []
    batches = stream if request is None else _collecting(stream, request, timeline)
    for whole in read_requests(stream, batches):
        tally.add(whole)
    summary = tally.summary(Path(log).name, stream.price_unit)
    if request is not None and not timeline:
        remedy = (
            f"Give its id in the events, or for a vendor's log a number from 0 to {summary.requests - 1:,}."
        )
        raise InputError(f"there is no request {quoted(request)}", remedy, log)
    return RealReplay(summary, tally.history(), timeline, stream.reading)


def cannot_verify(log: StrPath) -> InputError:
    """Say why a real log cannot be verified, and what checks it instead."""
    cause = "a log of real traffic cannot be verified, since it has no scenario and seed to simulate again"
    path = shlex.quote(str(log))
    remedy = option(
        "Without `verify` the result's `reading` names every line that could not be read. To check a model "
        "against the log, compare that result with `wfstream.run(wfstream.fit_scenario(log).scenario)`.",
        f"`wfstream replay {path}` names every line that could not be read. To check a model against the "
        f"log, compare those figures with `wfstream fit {path} -o market.toml`, then "
        "`wfstream run market.toml`.",
    )
    return InputError(cause, remedy, log)


def cannot_simulate(log: StrPath, learner: object) -> InputError:
    """Say why no other learner can meet a real log's demand, and what answers the same question."""
    cause = (
        "no other learner can be run on a log of real traffic, since it does not show what the networks "
        "would have answered at other prices"
    )
    path = shlex.quote(str(log))
    name = shlex.quote(learner) if isinstance(learner, str) else "thompson"
    remedy = option(
        "Estimate that with `wfstream.fit_scenario(log)`, and give its scenario to `wfstream.compare`. "
        "To value one waterfall, call `wfstream.advise(log, candidate=FILE)`; to train a learner, "
        "`wfstream.learn(log)`.",
        f"Estimate that with `wfstream fit {path} -o market.toml`, then "
        f"`wfstream compare market.toml -l fixed -l {name}`. To value one waterfall, use "
        f"`wfstream advise {path} --candidate FILE`; to train a learner, `wfstream learn {path}`.",
    )
    return InputError(cause, remedy, log)


def _collecting(
    batches: Iterable[list[Event]], wanted: int | str, into: list[Event]
) -> Iterator[list[Event]]:
    """Pass batches on, and copy the events of the first request with an id, be that a number or text."""
    numbers = {wanted, request_number(str(wanted))}
    for batch in batches:
        for event in [each for each in batch if getattr(each, "request", None) in numbers]:
            if into and isinstance(event, Request):  # its number is in use again
                numbers = set()
                break
            into.append(event)
        if into and not isinstance(into[0], Request):
            into.clear()
        yield batch
