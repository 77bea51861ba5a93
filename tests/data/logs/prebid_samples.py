"""Writes invented auctions as `pbjs.getEvents()` gives them."""

import itertools

_NUMBERS = itertools.count()


def bid(price, floor=None, milliseconds=100):
    response = {"cpm": price, "currency": "USD", "timeToRespond": milliseconds}
    if floor:
        response["floorData"] = {"floorValue": floor, "floorCurrency": "USD", "cpmAfterAdjustments": price}
        if price < floor:
            response["rejectionReason"] = "Bid does not meet price floor"
    return response


def auction_end(ad_units, *, model="today", skipped=None, second=0):
    """Make the event from each ad unit's answer by bidder: a `bid`, None or "timeout"."""
    auction_id = f"auction-{next(_NUMBERS)}"
    floor_data = {"skipped": bool(skipped), "modelVersion": model}
    if skipped:
        floor_data["skippedReason"] = skipped
    began = 1_790_000_000_000 + 1000 * second
    args = {"auctionId": auction_id, "timestamp": began, "auctionEnd": began + 1000, "timeout": 1000}
    args |= {"bidderRequests": [], "bidsReceived": [], "bidsRejected": [], "noBids": []}
    for code, answers in ad_units.items():
        for bidder, answer in answers.items():
            names = {"auctionId": auction_id, "bidder": bidder, "adUnitCode": code}
            request = names | {"bidId": f"{code}-{bidder}", "floorData": floor_data}
            args["bidderRequests"].append({"bidderCode": bidder, "bids": [request]})
            if answer is None:
                args["noBids"].append(request)
            elif answer != "timeout":
                place = "bidsRejected" if answer.get("rejectionReason") else "bidsReceived"
                args[place].append(names | answer | {"requestId": request["bidId"]})
    return {"eventType": "auctionEnd", "args": args}
