"""`railslice-sim up`."""

from contextlib import suppress
from typing import Annotated

import typer

from railslice.cli.serve import Preset
from railslice_sim import options


def up(
    scenario: options.ScenarioName = "paper",
    seed: options.Seed = 0,
    trace: options.Trace = None,
    trace_column: options.TraceColumn = None,
    trace_unit: options.TraceUnit = None,
    preset: options.PresetName = Preset.DEFAULT,
    port: Annotated[int, typer.Option(min=0, max=65_535, help="The orchestrator's.")] = 8000,
    tick: Annotated[float, typer.Option(min=0.01, max=86_400, help="Seconds per step.")] = 1.0,
    traffic: Annotated[
        float, typer.Option(min=0, max=50, help="Slices a second, of the scenario's demand.")
    ] = 0,
    replay: Annotated[bool, typer.Option(help="Replay the scenario first.")] = False,
) -> None:
    """Run an orchestrator and simulated providers until Ctrl-C. Nothing is kept."""
    import asyncio

    from railslice_controller.world import World, load_scenario
    from railslice_proto.errors import InputError
    from railslice_proto.listening import listen
    from railslice_sim.replay.player import Player
    from railslice_sim.replay.report import record, report
    from railslice_sim.stack.clock import Clock
    from railslice_sim.stack.local import Listing, local_stack, urls_of
    from railslice_sim.stack.traffic import make_traffic
    from railslice_sim.stack.web import connect, run_async

    world = load_scenario(scenario, trace, trace_column, trace_unit)
    try:
        listen("127.0.0.1", port).close()
    except InputError as error:
        raise InputError(f"{error}; choose another with --port, or any free one with 0") from None

    async def run(url: str, listing: Listing) -> None:
        async with connect(url) as api:
            method = await api.method()
            if replay:
                clock = await Clock.find(api, urls_of(listing))
                report([await record(Player(api, clock, world, seed), method, world.steps)])
                await clock.run(tick)
            else:
                await Clock.warm_up(api, listing, tick)
            typer.echo(f"Railslice is up with {len(listing)} providers. Dashboard: {url}/")
            typer.echo(f"Method: {method.name} (preset {preset}).")
            typer.echo(f"""Try: curl {url}/v1/slices -d '{{"delay_ms": {world.budget_ms:g}}}'""")
            typer.echo("Ctrl-C stops everything.")
            if traffic:
                await make_traffic(api, World(world, seed), traffic)
            await asyncio.Event().wait()

    with suppress(KeyboardInterrupt), local_stack() as stack:
        _, listing = stack.controllers(scenario, seed, trace, trace_column, trace_unit, world)
        orchestrator = stack.orchestrator(listing, "--preset", preset, port=port)
        run_async(run(orchestrator.url, listing))
