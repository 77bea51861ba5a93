"""How long should a waterfall be? The best one found for each limit, with and without bidders."""

import wfstream as wf

# None removes a key. Today's waterfall has to go, since its 15 lines would break a lower limit.
with_bidders = wf.load_scenario("mobile-app").replace(waterfall=None)
without_bidders = with_bidders.replace(networks=dict.fromkeys(with_bidders.bidders))

print("Expected revenue per 1,000 requests\n")
print(f"{'Lines allowed':>13}{'With bidders':>15}{'(used)':>7}{'Without':>11}{'(used)':>7}")
for limit in (1, 2, 3, 5, 8, 12, 15, 20, 24):
    cells = []
    for market in (with_bidders, without_bidders):
        [best] = wf.optimize(market.replace(publisher={"max_lines": limit})).slots.values()
        cells.append(f"{best.expected_reward:>11.3f}{len(best.waterfall):>7}")
    print(f"{limit:>13}    {''.join(cells)}")
