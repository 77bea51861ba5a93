"""Each bundled scenario, under each of the paper's learners, gives the events that it gave when released.

`event_streams.json` was recorded from commit 972a324, and is never regenerated. A digest that differs means
that a seed no longer gives the run that users have logged: mend the code, not the record.

The digest covers the kind, time and order of every event, and the fields listed below. New fields are not
seen, and nor are the header's version and scenario, or the scores that depend on the best waterfall found.
"""

import hashlib
import json
from pathlib import Path

import pytest

import wfstream as wf

RECORD = json.loads(Path(__file__).with_name("event_streams.json").read_text(encoding="utf-8"))
RELEASED_FIELDS = {
    "RunStarted": ("seed", "learner"),
    "Request": ("request", "slot", "waterfall"),
    "Bid": ("request", "buyer", "price"),
    "Offer": ("request", "buyer", "price", "via"),
    "Accept": ("request", "buyer", "price", "via"),
    "Reject": ("request", "buyer", "price", "via"),
    "Timeout": ("request", "buyer", "price"),
    "Late": ("request", "buyer", "price", "accepted"),
    "Sold": ("request", "buyer", "price", "reward"),
    "Unsold": ("request",),
    "Abandoned": ("request", "waiting_for"),
    "RunFinished": ("events", "requests", "sold", "abandoned", "revenue", "mean_reward"),
}


def as_text(value):
    """A field's value as it is digested. Floats keep ten digits, since the last few vary by platform."""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, wf.Line):
        return f"{value.buyer}@{value.price:.10g}"
    if isinstance(value, tuple):
        return "/".join(map(as_text, value))
    return str(value)


def digest(events):
    """The SHA-256 of a line for each event. An event of a new kind counts too."""
    lines = []
    for event in events:
        kind = type(event).__name__
        fields = [as_text(getattr(event, name)) for name in RELEASED_FIELDS.get(kind, ())]
        lines.append(f"{kind} {event.t:.6f} {' '.join(fields)}")
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


@pytest.mark.parametrize("run", RECORD, ids=lambda run: f"{run['scenario']} {run['learner']}")
def test_the_events_are_those_of_the_release(run):
    events = wf.stream(run["scenario"], run["learner"], requests=run["requests"])
    assert digest(events) == run["sha256"]


def test_the_digest_sees_a_changed_added_dropped_or_reordered_event():
    offer, reject = wf.Offer(0.0, 0, "a", 0.5), wf.Reject(0.0, 0, "a", 0.5)
    streams = [
        [offer, reject],
        [offer, wf.Accept(0.0, 0, "a", 0.5)],
        [offer, wf.Reject(0.000001, 0, "a", 0.5)],
        [offer, wf.Reject(0.0, 0, "a", 0.500000001)],
        [offer, wf.Reject(0.0, 0, "a", 0.5, via="b")],
        [offer, reject, wf.Interrupted(0.0)],
        [offer],
        [reject, offer],
    ]
    assert len(set(map(digest, streams))) == len(streams)
