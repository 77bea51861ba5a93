"""Event logs: writing ours, reading them back, and repairing those that other programs wrote.

Reading goes up in steps. `lines` turns bytes into lines, and `reading` turns lines into events. Above those,
`recording` opens the log of one of our runs, while `external` and `repair` take a publisher's own events.
"""
