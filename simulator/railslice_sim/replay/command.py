"""`railslice-sim replay`."""

from pathlib import Path
from typing import Annotated

import typer

from railslice.cli.serve import Preset
from railslice_sim import options


def replay(
    scenario: options.ScenarioName = "paper",
    seed: options.Seed = 0,
    trace: options.Trace = None,
    trace_column: options.TraceColumn = None,
    trace_unit: options.TraceUnit = None,
    steps: Annotated[int | None, typer.Option(min=1, help="Default: the scenario's.")] = None,
    preset: Annotated[
        list[Preset] | None,
        typer.Option(help="The method to start; repeat it to replay several. Default: default."),
    ] = None,
    url: options.Url = None,
    token: options.Token = None,
    compose: Annotated[
        Path | None,
        typer.Option(help="With --url: reach the controllers at this Compose file's ports."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Play a scenario over HTTP, and score each first attempt with the truth."""
    from railslice_controller.world import load_scenario
    from railslice_proto.errors import InputError
    from railslice_sim.compose.ports import published_controllers
    from railslice_sim.replay.player import Player
    from railslice_sim.replay.report import Replay, record, report
    from railslice_sim.stack.clock import Clock
    from railslice_sim.stack.local import local_stack
    from railslice_sim.stack.web import connect, run_async

    if compose and not url:
        raise InputError("--compose needs --url, the address of the running orchestrator")
    world = load_scenario(scenario, trace, trace_column, trace_unit)
    reachable = published_controllers(compose) if compose else {}

    async def play(url: str, preset: Preset | None) -> Replay:
        async with connect(url, token) as api:
            registered = {each["id"]: each["url"] for each in await api.items("/v1/providers")}
            wanted = [id for ids in world.providers().values() for id in ids]
            if missing := [id for id in wanted if id not in registered]:
                raise InputError(f"{url} has no provider {missing[0]}, which {world.name} needs")
            clock = await Clock.find(api, {id: reachable.get(id, registered[id]) for id in wanted})
            player = Player(api, clock, world, seed)
            return await record(player, await api.method(preset), steps or world.steps)

    def replay_one(preset: Preset | None) -> Replay:
        with local_stack() as stack:
            if url:
                return run_async(play(url, preset))
            _, listing = stack.controllers(scenario, seed, trace, trace_column, trace_unit, world)
            started = stack.orchestrator(listing, "--preset", preset or Preset.DEFAULT)
            return run_async(play(started.url, preset))

    presets: list[Preset | None] = [*preset] if preset else [None]
    report([replay_one(each) for each in (presets[-1:] if url else presets)], as_json)
