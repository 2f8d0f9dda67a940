"""Fixtures for every test. Imports are local, so that tests of one part load only that part."""

import pytest

# A call time-out that no busy machine reaches. A test that waits for one sets its own.
_PATIENT_S = 30


@pytest.fixture(autouse=True)
def clock(request):
    """The virtual clock, in a test that is marked `virtual` and not `real`."""
    marked = request.node.get_closest_marker
    if not marked("virtual") or marked("real"):
        yield None
        return
    from tests.support.virtual import virtual_time

    with virtual_time(request.node.nodeid) as virtual:
        yield virtual


@pytest.fixture
def running(clock):
    """Takes a server, returns it, and stops it after the test."""
    servers = []

    def keep(server):
        servers.append(server)
        return server

    yield keep
    for server in reversed(servers):
        server.stop()


@pytest.fixture
def start_stack(tmp_path, running):
    """Starts an orchestrator with 3 × 3 simulated providers; keywords are its settings.

    Ten steps of feedback are learnt, and the clock stands still. The result has `url`, an httpx
    client `http`, and the same for the `controllers`.
    """
    from railslice_controller.world import load_scenario
    from railslice_proto.providers import ProviderSpec
    from tests.support.servers import serve_controllers, serve_orchestrator
    from tests.support.waiting import eventually

    def start(**settings):
        scenario = load_scenario("paper")
        domains = {id: domain for domain, ids in scenario.providers().items() for id in ids[:3]}
        controllers = running(serve_controllers(scenario, providers=list(domains)))
        for _ in range(10):
            state = controllers.http.post("/sim/step").json()
        providers = {
            id: ProviderSpec(domain=domain, url=f"{controllers.url}/{id}")
            for id, domain in domains.items()
        }
        db = tmp_path / f"stack-{controllers.port}.db"
        settings = {"call_timeout": _PATIENT_S, **settings}
        stack = running(serve_orchestrator(db, providers, **settings))
        stack.controllers = controllers
        published = sum(provider["last_sample_id"] for provider in state["providers"].values())
        eventually(lambda: stack.http.get("/v1/stats").json()["observations"] == published)
        stack.http.post("/v1/feedback?wait=true", json={"observations": []}).raise_for_status()
        return stack

    return start


@pytest.fixture
def stack(start_stack):
    return start_stack()


@pytest.fixture
def scripted(running):
    """Scripted controllers: `scripted["ran-0"]` is served at `scripted.url + "/ran-0"`."""
    from tests.support.scripted import Scripted
    from tests.support.servers import serve_app

    providers = Scripted()
    providers.url = running(serve_app(providers.app())).url
    return providers


@pytest.fixture
def orchestrate(tmp_path, running, scripted):
    """Starts an orchestrator on scripted providers, whose ids are `DOMAIN-N`."""
    from railslice_proto.providers import ProviderSpec
    from tests.support.servers import serve_orchestrator

    def start(*ids, db=None, **settings):
        providers = {
            id: ProviderSpec(domain=id.partition("-")[0], url=f"{scripted.url}/{id}") for id in ids
        }
        defaults = {"audit_interval": 0.2, "learn_interval": 0.02, "call_timeout": _PATIENT_S}
        settings = defaults | settings
        return running(serve_orchestrator(db or tmp_path / "railslice.db", providers, **settings))

    return start


@pytest.fixture
def simulate(tmp_path, running):
    """Starts an orchestrator on simulated providers that accept any loose delay.

    `server.behave(id, …)` sets how one behaves, and `server.counts(id)` is what it has seen.
    """
    from railslice_controller.world import load_scenario
    from railslice_proto.providers import ProviderSpec
    from tests.support.servers import serve_controllers, serve_orchestrator

    def start(*ids, **settings):
        controllers = running(serve_controllers(load_scenario("paper"), providers=ids))
        providers = {
            id: ProviderSpec(domain=id.partition("-")[0], url=f"{controllers.url}/{id}")
            for id in ids
        }
        settings = {"call_timeout": _PATIENT_S, **settings}
        server = running(serve_orchestrator(tmp_path / "simulated.db", providers, **settings))
        http = server.controllers = controllers.http
        server.behave = lambda id, **how: http.put(
            f"/{id}/sim/behaviour", json=how
        ).raise_for_status()
        server.counts = lambda id: http.get("/sim/state").json()["providers"][id]
        return server

    return start


@pytest.fixture(scope="session")
def postgres():
    from railslice_sim.stack.postgres import local_postgres

    with local_postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    """The location of a new, empty database of each kind."""
    if request.param == "sqlite":
        return str(tmp_path / "railslice.db")
    return request.getfixturevalue("postgres").new_database()
