"""Hypothesis strategies for scenarios that use every key but those that give a network a memory."""

from hypothesis import strategies as st

from wfstream import load_scenario

# Few distinct values, so that ties between prices, valuations and times are common.
tenths = st.integers(0, 10).map(lambda n: n / 10)
positive = st.integers(1, 10).map(lambda n: n / 10)
names = st.text(min_size=1, max_size=6)


def kind(name, **fields):
    return st.fixed_dictionaries({"kind": st.just(name), **fields})


def table(required=None, **optional):
    return st.fixed_dictionaries(required or {}, optional=optional)


valuations = st.one_of(
    kind("beta", a=st.integers(1, 6), b=st.integers(1, 6)),
    kind("uniform", low=st.just(0.0), high=positive),
    kind("lognormal", median=positive, sigma=positive),
    kind("fixed", value=tenths),
    kind("histogram", values=st.tuples(tenths, tenths), weights=st.tuples(positive, tenths)),
    kind(
        "curve", prices=st.just((0.3, 0.8)), accept=st.tuples(tenths, tenths).map(lambda u: sorted(u)[::-1])
    ),
)
durations = st.one_of(
    kind("fixed", value=st.sampled_from([0.0, 0.1, 0.2, 0.3])),
    kind("exponential", mean=positive),
    kind("lognormal", median=positive, sigma=positive),
    kind("histogram", values=st.just((0.2, 0.0, 0.5)), weights=st.tuples(positive, tenths, tenths)),
)
timeouts = st.sampled_from([0.1, 0.2, 0.5])
shares = st.sampled_from([0.0, 0.6, 1.0])
fees = st.sampled_from([0.0, 0.1, 0.5])
networks = table(
    {"valuation": valuations},
    bid_rate=tenths,
    latency=durations,
    fee=fees,
    show_rate=tenths,
    bid_share=shares,
)
overrides = table(
    valuation=valuations, bid_rate=tenths, latency=durations, show_rate=tenths, bid_share=shares
)


@st.composite
def scenarios(draw, overlap=True, requests=150):
    agents = draw(st.lists(names, min_size=7, max_size=7, unique=True))
    free = agents[: draw(st.integers(1, 5))]
    data = {"networks": {name: draw(networks) for name in free}, "aggregators": {}}
    network_names = st.sampled_from(list(free))
    for name in draw(st.sets(network_names, max_size=2)):
        data["networks"][name]["role"] = "bidder"
        free.remove(name)
    for name in agents[5 : 5 + draw(st.integers(0, 2)) * bool(free)]:
        members = draw(st.lists(st.sampled_from(list(free)), min_size=1, unique=True))
        data["aggregators"][name] = draw(table({"members": st.just(members)}, latency=durations, fee=fees))
        free = [name, *(other for other in free if other not in members)]
    bidders = [name for name, each in data["networks"].items() if "role" in each]
    for name in draw(st.sets(st.sampled_from(free + bidders), max_size=2)):
        (data["networks"] | data["aggregators"])[name]["timeout"] = draw(timeouts)
    scales = st.tuples(tenths, st.sampled_from([1.0, 2.0]))
    feature = st.one_of(
        table(
            {"values": st.just(("x", "y"))},
            weights=st.tuples(positive, tenths),
            scales=scales,
            networks=st.dictionaries(network_names, scales, max_size=1),
        ),
        table(effect=tenths, networks=st.dictionaries(network_names, st.just(-0.5), max_size=1)),
    )
    cycle = table({"requests": st.integers(1, 50), "amplitude": tenths})
    slot = table(weight=positive, networks=st.dictionaries(network_names, overrides, max_size=2))
    change = table(
        {"at_request": st.integers(0, requests), "network": network_names, "valuation": valuations},
        bid_share=shares,
    )
    rate = {"rate": st.sampled_from([2, 50, 2000])} if overlap else {}
    rest = table(
        {"seed": st.integers(0, 99), "prices": st.lists(tenths, min_size=1, max_size=4)},
        slots=st.dictionaries(names, slot, max_size=3),
        changes=st.lists(change, max_size=2),
        features=st.dictionaries(names, feature, max_size=2),
        traffic=table(cycle=cycle, patience=durations, correlation=st.sampled_from([0.0, 0.5, 1.0]), **rate),
        publisher=table(
            max_lines=st.integers(1, 4),
            max_lines_per_buyer=st.integers(1, 3),
            offer_timeout=timeouts,
            bidder_floors=st.booleans(),
        ),
        price_unit=st.sampled_from(["impression", "cpm"]),
    )
    return load_scenario({"requests": requests, **data, **draw(rest)})


@st.composite
def scenarios_with_waterfall(draw, **options):
    """The waterfall is in any order, may call a buyer often, and may lie off the grid."""
    scenario = draw(scenarios(**options))
    prices = st.sampled_from([0.0, 0.2, 0.45, 0.5, 0.9])
    lines = st.lists(st.tuples(st.sampled_from(scenario.buyers or [""]), prices), max_size=5, unique=True)
    waterfall = [{"buyer": buyer, "price": price} for buyer, price in draw(lines) if buyer]
    for bidder in scenario.floor_bidders:
        if draw(st.booleans()):
            waterfall.insert(draw(st.integers(0, len(waterfall))), {"buyer": bidder, "price": draw(prices)})
    return scenario.replace(waterfall=waterfall, publisher={"max_lines": None, "max_lines_per_buyer": 5})
