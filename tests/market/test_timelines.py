from tests.markets import fixed, market, network
from wfstream import Late, stream


def timeline(scenario):
    """Each event after the first request as a line of text."""
    return [
        " ".join(
            str(part)
            for part in (
                event.t,
                event.__struct_config__.tag,
                getattr(event, "buyer", ""),
                getattr(event, "via", ""),
            )
            if part or part == 0
        )
        for event in list(stream(scenario))[2:-1]
    ]


def test_lines_are_called_in_turn_until_one_accepts():
    networks = {"a": network(0.4, after=0.1), "b": network(0.5, after=0.2), "c": network(1)}
    assert timeline(market(networks, [("a", 0.5), ("b", 0.5), ("c", 0.5)])) == [
        "0.0 offer a",
        "0.1 reject a",
        "0.1 offer b",
        "0.3 accept b",
        "0.3 sold b",
    ]


def test_a_late_accept_counts_for_no_other_offer():
    scenario = market({"a": network(1, after=1.5)}, [("a", 0.9), ("a", 0.5)], publisher={"offer_timeout": 1})
    assert timeline(scenario) == [
        "0.0 offer a",
        "1.0 timeout a",
        "1.0 offer a",
        "1.5 late a",
        "2.0 timeout a",
        "2.0 unsold",
        "2.5 late a",
    ]
    assert [(each.price, each.accepted) for each in stream(scenario) if type(each) is Late] == [
        (0.9, True),
        (0.5, True),
    ]


def test_an_answer_at_the_very_deadline_is_in_time():
    scenario = market(
        {"a": network(1, after=0.2)},
        [("group", 0.5)],
        aggregators={"group": {"members": ["a"], "latency": fixed(0.1)}},
        publisher={"offer_timeout": 0.3},
        traffic={"patience": fixed(0.3)},
    )
    assert timeline(scenario)[-1] == "0.3 sold group"


def test_an_aggregator_accepts_with_its_first_willing_member():
    networks = {"slow": network(1, after=0.5), "quick": network(1, after=0.2), "no": network(0, after=0.1)}
    aggregators = {
        "inner": {"members": ["slow", "quick"]},
        "outer": {"members": ["no", "inner"], "latency": fixed(1)},
    }
    assert timeline(market(networks, [("outer", 0.5)], aggregators=aggregators)) == [
        "0.0 offer outer",
        "1.0 offer no outer",
        "1.0 offer inner outer",
        "1.0 offer slow inner",
        "1.0 offer quick inner",
        "1.1 reject no outer",
        "1.2 accept quick inner",
        "1.2 accept inner outer",
        "1.2 accept outer",
        "1.2 sold outer",
        "1.5 accept slow inner",
    ]


def test_an_aggregator_rejects_only_when_all_members_have():
    networks = {"a": network(0, after=0.4), "b": network(0, after=0.1)}
    scenario = market(networks, [("group", 0.5)], aggregators={"group": {"members": ["a", "b"]}})
    assert timeline(scenario)[-3:] == ["0.4 reject a group", "0.4 reject group", "0.4 unsold"]


def test_only_lines_above_the_best_net_bid_are_called():
    networks = {
        "x": network(0.8, after=0.2, role="bidder", fee=0.5),
        "y": network(0.5, after=0.1, role="bidder"),
        "a": network(0),
        "b": network(1),
        "c": network(1, fee=0.5),
    }
    assert timeline(market(networks, [("c", 0.9), ("a", 0.6), ("b", 0.5)])) == [
        "0.1 bid y",
        "0.2 bid x",
        "0.2 offer a",
        "0.2 reject a",
        "0.2 sold y",
    ]


def test_a_visitor_who_leaves_ends_the_request_unpaid():
    networks = {"x": network(0.3, role="bidder"), "a": network(1, after=2)}
    scenario = market(networks, [("a", 0.5)], traffic={"patience": fixed(0.5)})
    assert timeline(scenario) == ["0.0 bid x", "0.0 offer a", "0.5 abandoned", "2.0 late a"]


def test_a_bid_after_the_timeout_does_not_win():
    networks = {"x": network(0.9, after=2, role="bidder"), "a": network(1)}
    scenario = market(networks, [("a", 0.5)], publisher={"offer_timeout": 1})
    assert timeline(scenario) == ["1.0 offer a", "1.0 accept a", "1.0 sold a", "2.0 late x"]
