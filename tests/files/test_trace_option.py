"""`--trace-column` and `--trace-unit` reach the reader from every command that takes a trace."""

import pytest
from typer.testing import CliRunner

from railslice_controller.cli import app as controller
from railslice_proto.errors import InputError
from railslice_sim.cli import app as simulator
from tests.simulator.sim import sim

TRACE = "step,rtt,far away\n0,5,500\n1,6,600\n2,4,400"


@pytest.mark.parametrize("command", ["", "compare", "compose", "load", "replay", "up"])
@pytest.mark.parametrize(
    ("option", "said"),
    [("--trace-column=near", "there is no column 'near'"), ("--trace-unit=ns", "read in ns")],
)
def test_a_wrong_choice_is_refused_before_anything_starts(saved, command, option, said):
    options = ["--scenario=latency-trace", f"--trace={saved(TRACE)}", option]
    app, arguments = (simulator, [command, *options]) if command else (controller, options)
    with pytest.raises(InputError, match=said):
        CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize("options", [[], ["--scenario=paper"], ["--suite"]])
def test_a_column_needs_a_trace(options):
    with pytest.raises(InputError, match="trace"):
        CliRunner().invoke(
            simulator, ["compare", *options, "--trace-column=a"], catch_exceptions=False
        )


@pytest.mark.slow
def test_the_controllers_of_a_replay_follow_the_chosen_column(saved):
    options = ["--scenario=latency-trace", "--trace", saved(TRACE), "--steps=2", "--json"]
    assert sim("replay", *options)["railslice"] > 0.9
    assert sim("replay", *options, "--trace-column=far away")["railslice"] == 0
    assert sim("replay", *options, "--trace-unit=s")["railslice"] == 0
