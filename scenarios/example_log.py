"""The log that a Unity game would keep of its loads from AppLovin MAX, from a simulated market.

    python scenarios/example_log.py [REQUESTS] > max.jsonl

docs/examples/max.jsonl.gz is this with 3000 requests. The market is the invented `mobile-app`. Like MAX, the
log shows a bidder only when it wins.
"""

import json
import sys
from collections import defaultdict

from wfstream import Accept, Bid, Offer, Reject, Sold, Timeout, Unsold, load_scenario, stream

NOT_CALLED, LOADED, FAILED = "0", "1", "2"
CODES = {Reject: "204", Timeout: "-5101"}

requests = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
market = load_scenario("mobile-app").replace(traffic={"patience": None})  # a load always runs to its end


def entry(network, placement, state, seconds):
    return {
        "mediatedNetwork": {"name": network},
        "credentials": {"placement_id": placement},
        "isBidding": network in market.bidders,
        "adLoadState": state,
        "latencyMillis": -1 if seconds is None else round(1000 * seconds),
    }


def record(request, *events):
    ending = events[-1]
    offered = {(each.buyer, each.price): each.t for each in events if isinstance(each, Offer)}
    answers = {
        (each.buyer, each.price): each for each in events if isinstance(each, Accept | Reject | Timeout)
    }
    entries = []
    for line in request.waterfall:
        placement = f"inter_${line.price:g}"
        answer = answers.get((line.buyer, line.price))
        if answer is None:
            entries.append(entry(line.buyer, placement, NOT_CALLED, None))
            continue
        seconds = answer.t - offered[line.buyer, line.price]
        entries.append(
            entry(line.buyer, placement, LOADED if isinstance(answer, Accept) else FAILED, seconds)
        )
        if type(answer) in CODES:
            entries[-1]["error"] = {"errorCode": CODES[type(answer)]}
    if isinstance(ending, Sold) and ending.buyer in market.bidders:
        bid = next(each for each in events if isinstance(each, Bid) and each.buyer == ending.buyer)
        entries.insert(len(offered), entry(bid.buyer, "inter", LOADED, bid.t - request.t))
    waterfall = {"latencyMillis": round(1000 * (ending.t - request.t)), "networkResponses": entries}
    result = {"revenue": f"{ending.price / 1000:.6f}"} if isinstance(ending, Sold) else {"errorCode": "-5001"}
    return {"adUnitId": "interstitial", **result, "waterfallInfo": waterfall}


by_request = defaultdict(list)
for event in stream(market, learner="fixed", requests=requests):
    if hasattr(event, "request"):
        by_request[event.request].append(event)
    if isinstance(event, Sold | Unsold):
        print(json.dumps(record(*by_request.pop(event.request))))
