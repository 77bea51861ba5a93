"""The report that a publisher would export after a week of today's waterfall, from a simulated market.

    python scenarios/example_report.py [REQUESTS] > report.csv

docs/examples/report.csv is this with 210000 requests. The market is the invented `mobile-app`.
"""

import csv
import sys
from collections import Counter
from datetime import date, timedelta

from wfstream import Offer, Request, Sold, load_scenario, stream

DAYS = 7
FIRST_DAY = date(2025, 3, 3)

requests = int(sys.argv[1]) if len(sys.argv) > 1 else 7_000
market = load_scenario("mobile-app")

# Each is counted by day, buyer and floor. A bidder has no floor, and is asked once in every request.
offers = Counter()
accepts = Counter()
revenue = Counter()
for event in stream(market, learner="fixed", requests=requests):
    if not isinstance(event, Request | Offer | Sold):
        continue
    day = event.request * DAYS // requests
    if isinstance(event, Request):
        offers.update((day, bidder, None) for bidder in market.bidders)
        continue
    floor = None if event.buyer in market.bidders else event.price
    key = (day, event.buyer, floor)
    if isinstance(event, Sold):
        accepts[key] += 1
        revenue[key] += event.reward / 1000  # prices are CPM
    elif floor is not None:
        offers[key] += 1

sources = [(bidder, None) for bidder in market.bidders]
sources += [(line.buyer, line.price) for line in market.waterfall]
columns = ["date", "slot", "network", "price", "offers", "accepts", "impressions", "revenue"]
report = csv.DictWriter(sys.stdout, columns, lineterminator="\n")
report.writeheader()
for day in range(DAYS):
    for buyer, floor in sources:
        key = (day, buyer, floor)
        report.writerow(
            {
                "date": FIRST_DAY + timedelta(day),
                "slot": "interstitial",
                "network": f"{buyer} (bidding)" if floor is None else buyer,
                "price": "" if floor is None else f"{floor:g}",
                "offers": offers[key],
                "accepts": accepts[key],
                "impressions": round(accepts[key] * market.networks[buyer].show_rate),
                "revenue": f"{revenue[key]:.2f}",
            }
        )
