"""From a log of auctions among bidders to a floor for each ad unit. docs/prebid.md explains the method.

1. `auctions` collects each slot's floors and bids from events.
2. `response` estimates how far each bidder raises its bid to meet a floor.
3. `revenue` works out what any floor would earn, and checks that against the floors that were tried.
4. `choice` recommends a floor, or a trial of several, and `prebid_file` writes them for Prebid.js.

Nothing here loads Numba.
"""
