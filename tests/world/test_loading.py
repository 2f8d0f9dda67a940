"""Scenario files and their traces."""

from pathlib import Path

import pytest

from railslice_controller import world
from railslice_controller.world import BUILT_IN, Scenario, World, load_scenario
from railslice_proto.errors import InputError


def written(folder, text, name="mine.yaml"):
    (folder / name).write_text(text)
    return folder / name


def test_every_shipped_file_is_built_in_and_the_defaults_are_the_papers():
    files = (Path(world.__file__).parent / "scenarios").iterdir()
    assert {file.stem for file in files} == set(BUILT_IN)
    assert load_scenario("paper").model_dump() == Scenario(name="paper").model_dump()


def test_a_file_is_named_after_itself_and_domains_may_differ_in_size(tmp_path):
    text = "providers_per_domain: 2\ndomains: [{name: a}, {name: b, providers: 1}]"
    scenario = load_scenario(written(tmp_path, text))
    assert (scenario.name, scenario.providers()) == ("mine", {"a": ["a-0", "a-1"], "b": ["b-0"]})


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("domains: [ran, core]", "domains: [{name: ran}, {name: core}]"),
        ("domains: ran, core", "domains: [{name: ran}, {name: core}]"),
        ("domains: {a: {scale: 2}, b: }", "domains: [{name: a, scale: 2}, {name: b}]"),
        ("domains: 2", "domains: [{name: domain1}, {name: domain2}]"),
        ("outages: true\nthroughput: no", "outages: {}"),
        ("Base load: 40\nbeta: 0.04-0.05", "base_load: [40, 40]\nbeta: [0.04, 0.05]"),
        ("base_load: 30,60\nbeta: 0,05", "base_load: [30, 60]\nbeta: [0.05, 0.05]"),
        ("sample_delay_ms: 0.1 to 0.5s", "sample_delay_ms: [100, 500]"),
        ("throughput: {request_mbps: 1 Gbps}", "throughput: {request_mbps: [1000, 1000]}"),
    ],
)
def test_short_forms(tmp_path, short, long):
    assert load_scenario(written(tmp_path, short)) == load_scenario(written(tmp_path, long))


def test_a_trace_beside_the_file_drives_every_provider_and_repeats(tmp_path):
    written(tmp_path, "step,rtt\n0,11\n1,12\n2,13\n", "rtt.csv")
    scenario = load_scenario(written(tmp_path, "trace: {kind: latency, file: rtt.csv}"))
    for provider in World(scenario, 0).providers.values():
        assert [provider.min_delay(step) for step in range(4)] == [11, 12, 13, 11]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("budget: 70", "unknown field"),
        ("beta: [0.06, 0.04]", "lowest, highest"),
        ("domains: [{name: a}, {name: a}]", "'a' is repeated"),
        ("providers_per_domain: 1000", "at most 2000"),
        ("scale: 1000", "over 60000 ms"),
        ("outages: {start_chance: 0.9, end_chance: 0.9}", "must sum"),
        ("trace: load.csv", "as in `trace: {kind: load, file: load.csv}`"),
        ("outages: 0.1", "as in `outages: {start_chance"),
        ("beta: [0,04, 0,06]", "with decimal points, as in `beta: "),
        ("domains: 500", "as in `domains: "),
        ("domains: Radio access, Core", "may hold only letters"),
        ("base_load: 30-50%", "not percentages"),
        ("trace: {kind: load}", "give --trace"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(written(tmp_path, text))


def test_wrong_names_and_traces_are_refused(tmp_path):
    trace = written(tmp_path, "step,load\n0,1\n1,-2\n2,1\n", "load.csv")
    for arguments, cause in (
        (["papr"], "one of paper"),
        (["paper", trace], "not driven by a trace"),
        (["load-trace", trace], "negative"),
    ):
        with pytest.raises(InputError, match=cause):
            load_scenario(*arguments)
