"""With NUMBA_DISABLE_JIT=1, every learner and oracle runs as plain Python and gives the same result."""

import json
import os
from pathlib import Path

import wfstream as wf

ROOT = Path(__file__).parents[2]
ORACLES = ["greedy", "lp", "glop", "exact", "best"]
LEARNERS = [
    *(f"ucb-{oracle}" for oracle in ORACLES),
    *("klucb-greedy", "exp2-greedy:n0=30", "offline-best", "fixed:lines=a@0.5", "thompson"),
]
SLOW = {"kind": "lognormal", "median": 0.2, "sigma": 0.5}
BETA = {"kind": "beta", "a": 2, "b": 3}
PLAIN = {
    "requests": 60,
    "prices": [0, 0.2, 0.5, 0.8],
    "networks": {name: {"valuation": BETA} for name in "ab"},
}
RICH = PLAIN | {
    "networks": {
        "a": {"valuation": BETA, "latency": SLOW, "show_rate": 0.8},
        "b": {"valuation": BETA, "fee": 0.1},
        "c": {"valuation": BETA},
        "bidder": {"valuation": BETA, "role": "bidder", "bid_rate": 0.5},
    },
    "aggregators": {"both": {"members": ["c"]}},
    "slots": {"top": {}, "side": {}},
    "traffic": {"patience": {"kind": "exponential", "mean": 3}},
    "publisher": {"offer_timeout": 0.3},
}
CORRELATED = PLAIN | {
    "traffic": {"correlation": 0.3},
    "publisher": {"max_lines": 2, "max_lines_per_buyer": 2},
}


def results():
    """What each oracle chooses, and what each learner earns and last plays on each engine."""
    found = {}
    for name, market in {"plain": PLAIN, "rich": RICH, "correlated": CORRELATED}.items():
        for oracle in ORACLES:
            slots = wf.optimize(market, oracle).slots.values()
            found[f"{name} {oracle}"] = repr(
                [(each.waterfall, f"{each.expected_reward:.12f}") for each in slots]
            )
        for learner in LEARNERS:
            engines = ["simpy", "compiled"] if learner in ("ucb-greedy", "thompson") else ["simpy"]
            for engine in engines:
                result = wf.run(market, learner, engine=engine)
                found[f"{name} {learner} {engine}"] = repr((result.revenue, result.slots))
    return found


def test_plain_python_gives_what_the_kernels_give(spawn):
    program = (
        "import json, types, wfstream.streams, tests.kernels.test_without_jit as test;"
        "assert isinstance(wfstream.streams.mix, types.FunctionType);"
        "print(json.dumps(test.results()))"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT)}
    plain = spawn("-W", "error::RuntimeWarning", "-c", program, env=environment)
    compiled = results()
    out, err = plain.communicate()
    assert plain.returncode == 0, err
    assert json.loads(out) == compiled
