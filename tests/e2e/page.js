// A publisher's page. It runs auctions one after another, and then sends everything that Prebid recorded.

const BIDDERS = ["alder", "birch", "cedar"];
let auctionNumber = 0;

// Prebid draws its model groups and skips from Math.random. With one evenly spread value for each auction,
// the test repeats whatever the timing.
Math.random = () => (auctionNumber * 0.6180339887) % 1;

function adapter(code) {
  return {
    code,
    supportedMediaTypes: ["banner"],
    isBidRequestValid: () => true,
    buildRequests: (requests) => ({
      method: "POST",
      url: `/bid/${code}`,
      data: JSON.stringify(requests.map((request) => ({
        id: request.bidId,
        auction: auctionNumber,
        adUnit: request.adUnitCode,
        floor: request.getFloor?.().floor ?? 0,
      }))),
    }),
    interpretResponse: ({ body }) => body.map(({ id, cpm }) => ({
      requestId: id, cpm, currency: "USD", netRevenue: true, ttl: 300,
      width: 300, height: 250, creativeId: "1", ad: "<p>ad</p>",
    })),
  };
}

function auction(codes, bidders, timeout) {
  auctionNumber += 1;
  const adUnits = codes.map((code) => ({
    code,
    mediaTypes: { banner: { sizes: [[300, 250]] } },
    bids: bidders.map((bidder) => ({ bidder, params: {} })),
  }));
  return pbjs.requestBids({ adUnits, timeout });
}

async function visit() {
  for (const code of [...BIDDERS, "silent"]) pbjs.registerBidAdapter(null, code, adapter(code));
  const query = new URLSearchParams(location.search);
  while (auctionNumber < Number(query.get("auctions"))) await auction(["top", "side"], BIDDERS, 60000);
  const extras = Array.from({ length: Number(query.get("extraUnits")) }, (_, index) => `extra${index}`);
  await auction(["top", ...extras], ["silent"], 100);
  await fetch("/events", { method: "POST", body: JSON.stringify(pbjs.getEvents()) });
}

pbjs.que.push(() => visit().catch((error) => fetch("/error", { method: "POST", body: error.stack })));
