"""The report that a publisher would export after a week of today's waterfall, from a simulated market.

    python scenarios/example_report.py [REQUESTS [WATERFALL]] > report.csv

The market is the invented `mobile-app`, with networks that pay above their floors. Given the waterfall.csv of
`advise --out`, it reports a later week under that waterfall. docs/examples has both, with 210000 requests.
"""

import csv
import sys
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

from wfstream import Line, Offer, Request, Sold, load_scenario, stream

DAYS = 7
BID_SHARES = {"atlas": 0.8, "beacon": 0.7, "cobalt": 0.9, "drift": 0.75, "ember": 0.6, "fjord": 0.85}

requests = int(sys.argv[1]) if len(sys.argv) > 1 else 7_000
networks = {name: {"bid_share": share} for name, share in BID_SHARES.items()}
market = load_scenario("mobile-app").replace(networks=networks)
first_day = date(2025, 3, 3)
if len(sys.argv) > 2:
    with Path(sys.argv[2]).open(encoding="utf-8-sig", newline="") as file:
        waterfall = [Line(row["network"], float(row["price"])) for row in csv.DictReader(file)]
    market = market.replace(waterfall=waterfall, seed=market.seed + 1)
    first_day += timedelta(2 * DAYS)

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
                "date": first_day + timedelta(day),
                "slot": "interstitial",
                "network": f"{buyer} (bidding)" if floor is None else buyer,
                "price": "" if floor is None else f"{floor:g}",
                "offers": offers[key],
                "accepts": accepts[key],
                "impressions": round(accepts[key] * market.networks[buyer].show_rate),
                "revenue": f"{revenue[key]:.2f}",
            }
        )
