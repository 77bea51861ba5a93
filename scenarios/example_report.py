"""The report that a publisher would export after a week of today's waterfall, from a simulated market.

    python scenarios/example_report.py [REQUESTS] > report.csv

docs/examples/report.csv is this with 210000 requests. The market is the invented `mobile-app`.
"""

import csv
import sys
from collections import Counter
from datetime import date, timedelta

from wfstream import Offer, Request, Sold, load_scenario, stream

DAYS, FIRST_DAY = 7, date(2025, 3, 3)
requests = int(sys.argv[1]) if len(sys.argv) > 1 else 7_000
market = load_scenario("mobile-app")

offers, accepts, revenue = Counter(), Counter(), Counter()
for event in stream(market, learner="fixed", requests=requests):
    if isinstance(event, Request):
        offers.update((event.request * DAYS // requests, bidder, None) for bidder in market.bidders)
    elif isinstance(event, Offer | Sold):
        floor = None if event.buyer in market.bidders else event.price
        row = event.request * DAYS // requests, event.buyer, floor
        if isinstance(event, Sold):
            accepts[row] += 1
            revenue[row] += event.reward / 1000  # prices are CPM
        elif floor is not None:
            offers[row] += 1

rows = [(f"{bidder} (bidding)", bidder, None) for bidder in market.bidders]
rows += [(line.buyer, line.buyer, line.price) for line in market.waterfall]
report = csv.writer(sys.stdout, lineterminator="\n")
report.writerow(["date", "slot", "network", "price", "offers", "accepts", "impressions", "revenue"])
for day in range(DAYS):
    for name, buyer, floor in rows:
        row = day, buyer, floor
        shown = round(accepts[row] * market.networks[buyer].show_rate)
        when, price = FIRST_DAY + timedelta(day), "" if floor is None else f"{floor:g}"
        report.writerow(
            [when, "interstitial", name, price, offers[row], accepts[row], shown, f"{revenue[row]:.2f}"]
        )
