import json
import os
import shlex
from pathlib import Path

import pytest

from tests.data.samples import HEADER, PLAIN, delimited, impression, refusal, write
from wfstream import fit_scenario, load_scenario

LOG = "\t".join(impression()) + "\n" + "\t".join(impression("9.22E+18")) + "\n"


def test_it_writes_the_scenario_and_says_what_was_read(cli):
    done = cli("fit", write(PLAIN + "Total,,1,1\n"), "-o", "today.toml")
    assert load_scenario("today.toml") == fit_scenario("report.csv").scenario
    assert done.out.startswith(
        "report.csv: plain form; 4 rows read, 3 used\n"
        "  prices from column 'price' (3 lines)\n"
        "  1 row left out (line 5): a total\n"
    )


def test_the_next_command_can_be_pasted_into_a_shell(cli):
    done = cli("fit", write(PLAIN), "-o", "Ana's app.toml")
    assert shlex.split(done.out.partition("Next: ")[2])[:3] == ["wfstream", "compare", "Ana's app.toml"]


def test_json_has_the_counts_and_warnings_go_to_standard_error(cli):
    done = cli("fit", write(LOG), "-o", "out.toml", "--json")
    assert [done.json[key] for key in ("read", "used", "left_out", "slots")] == [2, 1, 1, {"s": 1}]
    assert done.err.startswith("warning: report.csv: 1 row left out (line 2): a spreadsheet")
    assert "non-commercial" in Path("out.toml").read_text()


def test_an_existing_output_is_refused_before_anything_is_read(cli):
    done = cli("fit", "absent.csv", "-o", write("mine", "out.toml"))
    assert (done.status, "--force" in done.err, Path("out.toml").read_text()) == (2, True, "mine")
    assert cli("fit", write(PLAIN), "-o", "out.toml", "--force").status == 0


def test_not_even_force_replaces_an_input(cli):
    assert cli("fit", write(PLAIN), "-o", "./report.csv", "--force").status == 2
    assert Path("report.csv").read_bytes() == PLAIN.encode()


def test_half_characters_in_a_file_or_its_name_do_not_break_json(cli):
    record = dict(zip(HEADER, ["a\ud800", 1, 10, 1], strict=True)) | {"\ud800": 1}
    done = cli("fit", write(json.dumps([record]), os.fsdecode(b"caf\xe9.json")), "-o", "out.toml", "--json")
    assert done.json["networks"] == ["a?"]


def test_names_stay_text(cli):
    name = '[red]"\x1b[2J\nlearner = "x.py:X"'
    done = cli(
        "fit", write(delimited([["slot", *HEADER], [name, name, 1, 10, 1]]), "a\nb.csv"), "-o", "out.toml"
    )
    scenario = load_scenario("out.toml")
    assert (scenario.buyers, scenario.slot_names, scenario.learner) == ((name,), (name,), "fixed")
    assert "[red]" in done.out
    assert "\x1b" not in done.out + done.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["log", "--top-slots", "0"], "--top-slots: 0 is outside the limits"),
        (["log", "--model", "paying"], "Did you mean 'paying-price'?"),
        (["log", "--prices", "report"], "--prices applies only to reports"),
        (["report", "--model", "paper"], "--model applies only to iPinYou logs"),
        (["report", "--column", "offers"], "is not FIELD=NAME"),
        (["report", "log"], "one kind of file at a time"),
    ],
)
def test_a_wrong_option_exits_2_and_writes_nothing(cli, arguments, cause):
    write(LOG, "log")
    write(PLAIN, "report")
    done = cli("fit", *arguments, "-o", "out.toml")
    assert (done.status, cause in done.err, Path("out.toml").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("content", "arguments", "flags", "in_python", "in_command"),
    [
        (LOG, {"top_slots": 0}, ["--top-slots", "0"], "top_slots: 0 is", "--top-slots: 0 is"),
        (LOG, {"model": "x"}, ["--model", "x"], "model: unknown", "--model: unknown"),
        (PLAIN, {"model": "paper"}, ["--model", "paper"], "`model` applies", "--model applies"),
        (PLAIN, {"columns": {"x": "y"}}, ["--column", "x=y"], "columns: unknown", "--column: unknown"),
        ("network,line,offers\na,b,1\n", {}, [], "columns={'accepts': 'NAME'}", "--column accepts=NAME"),
        ("network,line,offers,accepts\na,b,9,1\n", {}, [], "pass prices=FILE", "pass --prices FILE"),
    ],
    ids=lambda _: "",
)
def test_python_names_the_argument_and_the_command_names_the_flag(
    cli, content, arguments, flags, in_python, in_command
):
    message = refusal(fit_scenario, write(content), **arguments)
    assert in_python in message
    assert "--" not in message
    assert in_command in cli("fit", "report.csv", *flags, "-o", "out.toml").err
