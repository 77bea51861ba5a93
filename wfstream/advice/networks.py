"""What some real networks no longer allow, though a report cannot show it. docs/publishers.md has sources."""

import re
from collections import Counter

from wfstream.advice.results import SlotAdvice
from wfstream.data.account import Remarks
from wfstream.errors import quoted

_GOOGLE = re.compile(r"admob|google|ad.?manager|(?<![a-z])(?:gam|adx)(?![a-z])|^1215381445328257950$", re.I)
_UNITY = re.compile(r"(?<![a-z])unity", re.IGNORECASE)


def remark_on_networks(name: str, advice: SlotAdvice, remarks: Remarks) -> None:
    """Warn where a slot's advice asks of a network what it is known to refuse."""
    today = Counter(line.buyer for line in advice.current.waterfall)
    for buyer, lines in Counter(line.buyer for line in advice.recommended.waterfall).items():
        if _GOOGLE.search(buyer) and lines > today[buyer]:
            remarks.warn(
                "The advice gives Google more lines, but Google Ads stopped answering repeated calls for one "
                "request on 31 October 2023, so they may earn far less than predicted",
                f"{quoted(buyer)} from {today[buyer]} to {lines} in {quoted(name)}",
            )
    for trial in advice.try_next:
        if _GOOGLE.search(trial.buyer):
            remarks.note(
                "Google Ads does not answer repeated calls, so test a new floor in place of one of its lines",
                quoted(trial.buyer),
            )
    for change in advice.changes:
        if _UNITY.search(change.buyer) and change.kind in ("reprice", "add"):
            remarks.warn(
                "The advice gives Unity Ads a new floor, but its waterfall placements can be neither made "
                "nor edited since 11 August 2026. Pin its lines to get advice without that",
                quoted(change.buyer),
            )
