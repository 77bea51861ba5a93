"""Logs of single requests, ours and vendors', as one stream of our events.

`stream` offers that stream, and lists the vendors' readers. `reader` says what a reader must do, and
`own_events` reads the events of a run or of a publisher.
"""
