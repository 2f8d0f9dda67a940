"""`railslice-sim`."""

import typer

from railslice_proto.commands import Commands, run
from railslice_sim.bench.command import bench
from railslice_sim.chaos.command import chaos
from railslice_sim.compare.command import compare
from railslice_sim.compose.command import compose
from railslice_sim.load.command import load
from railslice_sim.planning_bench.command import bench_planning
from railslice_sim.replay.command import replay
from railslice_sim.stack.command import up

app = typer.Typer(
    cls=Commands, help="Simulate providers, and test and measure Railslice.", no_args_is_help=True
)
for command in (up, replay, compare, load, chaos, bench, bench_planning, compose):
    app.command()(command)


def main() -> None:
    run(app)
