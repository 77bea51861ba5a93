"""Tells our `via`, which names an aggregator, from a publisher's own field of that name."""

from collections.abc import Collection

from wfstream.eventlog.external import ExternalEvent


class ViaFilter:
    """A `ViaFilter` clears each `via` that names no aggregator. One is always called before its members are.

    Args:
        buyers: The publisher's own buyers and bidders, or None if they are not known.

    Attributes:
        ignored: The values that were taken to mean something else.
    """

    def __init__(self, buyers: Collection[str] | None) -> None:
        self.ignored: set[str] = set()
        self._buyers = buyers
        self._called: set[str] = set()

    def apply(self, event: ExternalEvent) -> None:
        """Take the log's next event, and clear its `via` unless that is an aggregator."""
        via = event.via
        if via is not None:
            may_be_direct = self._buyers is None or not event.buyer or event.buyer in self._buyers
            if via in self.ignored or via == event.buyer or (may_be_direct and via not in self._called):
                self.ignored.add(via)
                event.via = None
        if event.buyer:
            self._called.add(event.buyer)
