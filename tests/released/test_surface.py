"""Nothing of the released public surface goes. Anything may be added to it.

Each `surface-VERSION.json` was recorded from that release, and is never regenerated. A failure means that a
user's script would break: mend the code, not the record.

A record maps each place, such as `RunResult.slots[] fields`, to a list that must still be found there, in
the same order. Places are named by how a user reaches them, so private modules and classes may be renamed.
A place that ends in "requires" is the exception: its list may shrink, and may not grow.
"""

import inspect
import json
import re
import shutil
from collections import defaultdict
from pathlib import Path

import msgspec

import wfstream as wf

RECORDS = sorted(Path(__file__).parent.glob("surface-*.json"))
EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
# Users read these and do not build them, so they may gain fields that have no default.
RESULTS = {
    "Advice", "Comparison", "Conversion", "FitResult", "LearnResult", "Optimum", "ReplayResult", "RunResult",
    "Sweep",
}  # fmt: skip
KEYED_BY_DATA = {
    "aggregators", "bidders", "buyers", "columns", "curves", "features", "networks", "payments", "slots",
    "values",
}  # fmt: skip
DEEPEST = 8  # steps into a result, in case a property leads back to its own kind

MARKET = {
    "prices": {"min": 1, "max": 4, "count": 4},
    "requests": 60,
    "traffic": {"patience": {"kind": "exponential", "mean": 2.0}},
    "publisher": {"offer_timeout": 0.5},
    "networks": {
        "video": {
            "valuation": {"kind": "lognormal", "median": 2.0, "sigma": 0.5},
            "latency": {"kind": "exponential", "mean": 0.3},
        },
        "local": {"valuation": {"kind": "histogram", "values": [1, 3], "weights": [4, 1]}},
        "remnant": {"valuation": {"kind": "uniform", "low": 0, "high": 2}},
        "travel": {"valuation": {"kind": "curve", "prices": [1, 4], "accept": [0.6, 0.05]}},
        "auction": {
            "role": "bidder",
            "valuation": {"kind": "beta", "a": 2, "b": 6, "scale": 4},
            "bid_rate": 0.4,
        },
    },
    "aggregators": {"agency": {"members": ["local", "travel"]}},
    "slots": {
        "home": {
            "waterfall": [{"buyer": "video", "price": 3}, {"buyer": "agency", "price": 2}],
            "networks": {"video": {"bid_rate": 0.8}},
        }
    },
    "changes": [{"at_request": 50, "network": "video", "valuation": {"kind": "fixed", "value": 2}}],
}
# The keys that MARKET leaves out.
VARIED = {
    "prices": [1, 2],
    "requests": 1500,
    "traffic": {"cycle": {"requests": 100, "amplitude": 0.1}},
    "features": {"country": {"values": ["US", "IN"], "scales": [3.0, 0.3]}, "history": {"effect": 0.1}},
    "networks": {
        "video": {
            "valuation": {"kind": "lognormal", "median": 2.0, "sigma": 0.5},
            "budget": 5,
            "bid_share": 0.5,
        }
    },
    "waterfall": [{"buyer": "video", "price": 2}],
}
# One slot has a bidder and the other is plainly in the wrong order, so that every part of advice is filled.
REPORT = """\
slot,network,price,offers,accepts,impressions,revenue
home,gavel (bidding),,100000,20000,20000,60
home,atlas,4,95000,40000,40000,160
home,beacon,3,50000,5000,5000,15
home,atlas,2,40000,10000,10000,20
menu,atlas,4,100000,40000,40000,160
menu,beacon,20,60000,5000,5000,100
menu,atlas,2,55000,10000,10000,20
Total,,,500000,130000,130000,535
"""


def losses(part, surface):
    """A line for each thing in one part of the records that `surface` no longer offers."""
    found = []
    records = [json.loads(path.read_text(encoding="utf-8"))[part] for path in RECORDS]
    for place, released in (entry for record in records for entry in record.items()):
        now = surface.get(place, [])
        if place.endswith(" requires"):
            found += [f"{place} {each}, which is new" for each in now if each not in released]
        elif gone := [each for each in released if each not in now]:
            found += [f"{place}: {each} is gone" for each in gone]
        elif [each for each in now if each in released] != released:
            found.append(f"{place}: the order was {released}, and is {now}")
    return list(dict.fromkeys(found))


def is_ours(kind):
    return kind.__module__.partition(".")[0] == "wfstream"


def members_of(kind):
    """The public names that wfstream gives a class, without those that come from Python."""
    return {name for base in kind.__mro__ if is_ours(base) for name in vars(base) if name[0] != "_"}


def describe_default(name, value):
    """A default as text. An object is given field by field, so that it may gain fields."""
    if isinstance(value, msgspec.Struct):
        return [f"{name}.{field}={getattr(value, field)!r}" for field in sorted(value.__struct_fields__)]
    return [f"{name} is optional" if callable(value) else f"{name}={value!r}"]


def describe_call(place, function):
    """The arguments of a function or class: their positions, kinds and defaults."""
    if isinstance(function, type) and issubclass(function, msgspec.Struct):
        factories = {field.name: field.default_factory for field in msgspec.structs.fields(function)}
    else:
        factories = {}
    parameters = inspect.signature(function).parameters.values()
    parameters = [each for each in parameters if each.name != "self" and each.name[0] != "_"]
    arguments, required = [], []
    for position, each in enumerate(parameters):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            arguments.append(f"{each.name} at {position}")
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            arguments.append(f"{each.name} by keyword")
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            arguments.append(each.kind.description)
        elif each.default is each.empty:
            required.append(each.name)
        else:
            factory = factories.get(each.name)
            arguments += describe_default(each.name, factory() if callable(factory) else each.default)
    return {f"{place}()": sorted(arguments), f"{place}() requires": required}


def describe_class(place, kind):
    """A class's fields in order, its other members, and the arguments of its methods."""
    fields = getattr(kind, "__struct_fields__", None) or getattr(kind, "_fields", ())
    public = [name for name in fields if name[0] != "_"]
    surface = {f"{place} fields": public, f"{place} members": sorted(members_of(kind))}
    if issubclass(kind, tuple):  # which users may unpack
        surface[f"{place} length"] = [len(fields)]
    for name in members_of(kind):
        if inspect.isfunction(member := getattr(kind, name)) or inspect.ismethod(member):
            surface |= describe_call(f"{place}.{name}", member)
    return surface


def exported_surface():
    surface = {"wfstream exports": sorted(wf.__all__)}
    surface["wfstream has"] = ["__version__"] if hasattr(wf, "__version__") else []
    for name in wf.__all__:
        value = getattr(wf, name)
        if callable(value):
            surface |= describe_call(name, value)
        if isinstance(value, type):
            surface |= describe_class(name, value)
            bases = [base.__name__ for base in value.__mro__[1:]]
            public = {*wf.__all__, "ValueError", "RuntimeError"}
            surface[f"{name} is a"] = sorted(public.intersection(bases))
        if name in RESULTS:
            del surface[f"{name}() requires"]
    return surface


def write_inputs():
    """Write scenarios, reports, logs, and a log with one answer changed, in the current folder."""
    shutil.copytree(EXAMPLES, "examples")
    Path("candidate.csv").write_text("slot,network,price\nmenu,beacon,20\nmenu,atlas,3\n")
    wf.run(VARIED, "fixed", log="varied.jsonl")
    wf.save_scenario(wf.load_scenario(MARKET), "market.toml")
    Path("report.csv").write_text(REPORT)
    wf.run("market.toml", "fixed", log="run.jsonl")
    Path("changed.jsonl").write_text(Path("run.jsonl").read_text().replace('"reject"', '"accept"', 1))


def result_surface():
    """What real results hold, at any depth. This finds attributes that their classes do not declare."""
    write_inputs()
    surface, attributes = {}, defaultdict(set)

    def visit(place, value, depth):
        kind = type(value)
        if depth > DEEPEST:
            return
        if not is_ours(kind):
            if isinstance(value, dict | list | tuple):
                for each in value.values() if isinstance(value, dict) else value:
                    visit(f"{place}[]", each, depth)
            return
        if kind.__name__ in wf.__all__:
            attributes[f"{place} is"].add(kind.__name__)
            place = kind.__name__
        else:
            if isinstance(value, msgspec.Struct) and value.__struct_config__.tag:
                place = f"<{value.__struct_config__.tag}>"  # a distribution, named as in a scenario file
            surface.update(describe_class(place, kind))
        for name in members_of(kind).union(getattr(value, "__dict__", ())):
            if name[0] != "_" and hasattr(value, name):
                attributes[f"{place} has"].add(name)
                visit(f"{place}.{name}", getattr(value, name), depth + 1)

    scenario = wf.load_scenario("market.toml")
    setting = wf.Setting.of(scenario)
    for call, result in [
        ("load_scenario", scenario),
        ("Setting.of", setting),
        ("Learner", wf.Learner(setting, None)),
        ("InputError", wf.InputError("cause")),
        ("LearnerError", wf.LearnerError("message")),
        ("run", wf.run(scenario, "fixed")),
        ("stream", list(wf.stream(scenario, "fixed"))),
        ("replay_log", wf.replay_log("run.jsonl", learner="ucb-greedy", request=0)),
        ("replay_log", wf.replay_log("changed.jsonl", verify=True)),
        ("optimize", wf.optimize("synthetic")),
        ("compare", wf.compare(scenario, ["fixed", "ucb-greedy"], replicates=2, engine="simpy", jobs=1)),
        ("fit_scenario", wf.fit_scenario(["report.csv"])),
        ("advise", wf.advise(["report.csv"])),
        ("learn", wf.learn("run.jsonl", learner="ucb-greedy")),
        ("catalog", wf.catalog()),
        ("load_scenario", wf.load_scenario(VARIED)),
        ("run", wf.run(scenario, "fixed", history=True)),
        ("sweep", wf.sweep(scenario, ["fixed"], {"seed": [1, 2]}, replicates=2, engine="simpy", jobs=1)),
        ("convert", wf.convert("examples/max.jsonl.gz", "converted.jsonl")),
        ("advise", wf.advise(["report.csv"], candidate="candidate.csv")),
        ("advise", wf.advise(["examples/report.csv", "examples/report_after.csv"])),
        ("advise", wf.advise(["examples/auctions.jsonl.gz"])),
        ("learn", wf.learn("varied.jsonl", learner="ucb-greedy")),
    ]:
        visit(f"{call}()", result, 0)
    return surface | {place: sorted(names) for place, names in attributes.items()}


def help_entries(text, heading):
    """The entries under one heading of a help page, each as its first column and its whole text."""
    section = text.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
    return [(entry.split("  ")[0].strip(), entry) for entry in re.split(r"(?m)^  (?=\S)", section)[1:]]


def command_surface(cli):
    """Commands, arguments and flags, as `--help` gives them."""
    commands = sorted(name for name, _ in help_entries(cli("--help").out, "Commands"))
    surface = {"wfstream commands": commands}
    for words in [[], *([command] for command in commands)]:
        place, text = " ".join(["wfstream", *words]), cli(*words, "--help").out
        arguments, flags, required = [], [], []
        for position, (column, entry) in enumerate(help_entries(text, "Arguments")):
            arguments.append(f"{column.split()[0].strip('[]')} at {position}")
            if "required]" in entry:
                required.append(arguments[-1])
        for column, entry in help_entries(text, "Options"):
            names = re.findall(r"(?<!\S)--?[\w-]+", column)
            longest = max(names, key=len)
            flags += [f"{name} means {longest}" for name in names if name != longest]
            flags.append(longest if column.endswith(names[-1]) else f"{longest} VALUE")
            if "required]" in entry:
                required.append(longest)
        surface[f"{place} arguments"] = arguments
        surface[f"{place} flags"] = sorted(flags)
        surface[f"{place} requires"] = required
    return surface


def json_surface(cli):
    """The keys of each command's JSON, at any depth. `*` stands for a name that comes from the data."""
    write_inputs()
    keys = defaultdict(set)

    def visit(place, value):
        if isinstance(value, list):
            for each in value:
                visit(f"{place}[]", each)
        elif isinstance(value, dict):
            if tag := value.get("event") or value.get("kind"):
                place += "" if ".changes" in place else f"<{tag}>"  # which changes are advised may vary
            is_data = place.rpartition(".")[2] in KEYED_BY_DATA
            for key, each in value.items():
                if not is_data:
                    keys[place].add(key)
                visit(f"{place}.{'*' if is_data else key}", each)

    for line in [
        "run market.toml -l fixed --no-log",
        "replay run.jsonl -l ucb-greedy",
        "replay changed.jsonl --verify",
        *(f"replay run.jsonl --request {request}" for request in range(20)),
        "optimize synthetic",
        "compare market.toml -l fixed -l ucb-greedy --replicates 2 --engine simpy --jobs 1",
        "fit report.csv -o fitted.toml",
        "advise report.csv",
        "learn run.jsonl -l ucb-greedy",
        "list",
        "sweep market.toml -l fixed --vary seed=1,2 --replicates 2 --engine simpy --jobs 1",
        "convert examples/max.jsonl.gz -o converted.jsonl",
        "replay converted.jsonl",
        "advise report.csv --candidate candidate.csv",
        "advise examples/report.csv examples/report_after.csv",
        "advise examples/auctions.jsonl.gz",
        "learn varied.jsonl -l ucb-greedy",
    ]:
        words = line.split()
        visit(words[0], cli(*words, "--json").json)
    return {place: sorted(names) for place, names in keys.items()}


def named_surface():
    """The names of scenarios, oracles and learners, and the learners' options."""
    catalog = wf.catalog()
    surface = {
        kind: sorted(entry.name for entry in getattr(catalog, kind))
        for kind in ("scenarios", "learners", "oracles")
    }
    for entry in catalog.learners:
        surface[f"{entry.name} options"] = sorted(f"{key}={value!r}" for key, value in entry.options.items())
    return surface


def test_exports_keep_their_arguments_and_members():
    assert losses("exports", exported_surface()) == []


def test_results_keep_their_fields_and_attributes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert losses("results", result_surface()) == []


def test_commands_keep_their_arguments_and_flags(cli):
    assert losses("commands", command_surface(cli)) == []


def test_commands_keep_their_json_keys(cli):
    assert losses("json", json_surface(cli)) == []


def test_scenarios_learners_and_oracles_keep_their_names():
    assert losses("names", named_surface()) == []


def test_an_addition_passes_and_a_loss_or_a_move_fails(monkeypatch):
    def losses_with(function):
        monkeypatch.setattr(wf, "load_scenario", function)
        return losses("exports", exported_surface())

    assert losses_with(lambda source, strict=False: None) == []
    assert losses_with(lambda *, source: None) == ["load_scenario(): source at 0 is gone"]
    assert losses_with(lambda source, strict: None) == ["load_scenario() requires strict, which is new"]
    reordered = exported_surface() | {"Line fields": ["price", "buyer"]}
    assert any(loss.startswith("Line fields: the order") for loss in losses("exports", reordered))
