"""A released gateway, given today's files. An upgrade rewrites every ConfigMap minutes before it replaces the pods.

Each gateway starts on the files that its release's own code renders, which is taken from the git history.
"""

import asyncio
import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import pytest
import trustme

from tests.gateway.access.identities import SecuredGateway, bearer, tls_client, tls_secret
from tests.gateway.grpc.calls import GrpcTarget, channel_to
from tests.gateway.targets import cascade, config, ordered, split, until
from tierwise.controller.observe.security.certificates import read_certificate
from tierwise.gateway import Backend, Deadline, Rule, TaskRoute
from tierwise.gateway.access.callers import Callers
from tierwise.gateway.access.credentials import Credentials, Keyring
from tierwise.gateway.access.state import Access, Proof

ROOT = Path(__file__).parents[2]
FIRST, SECOND = RELEASES = (ROOT / "hack/released").read_text().split()[:2]
RENDER = """
import json, sys
from tierwise.gateway import GatewayConfig, Layout, render
config, layout = json.load(sys.stdin)
layout = Layout(**{name: value for name, value in layout.items() if name in Layout.__dataclass_fields__})
print(json.dumps(render(GatewayConfig.model_validate(config), layout)))
"""


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folders = {release: tmp_path_factory.mktemp(release) for release in RELEASES}
    for release, folder in folders.items():
        archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "--extract", "--directory", folder], input=archive, check=True)
    return folders


@pytest.fixture
def released(sources, monkeypatch):
    """Starts a release's gateway on a config with at most two targets. Later writes are today's."""

    def start(release, settings, credentials=None):
        def as_released(_, layout):
            document = settings.model_dump(mode="json", by_alias=True, exclude_defaults=True)
            for route in document["routes"]:
                for target in route.pop("targets"):
                    side = "local" if target["backend"]["kind"] == "model" else "upstream"
                    route |= {side: target["backend"], f"{side}Share": target.get("share", 0)}
            paths = ":".join(str(sources[release] / package) for package in ("operator", "solver", "steps"))
            given = json.dumps([document, dataclasses.asdict(layout)]).encode()
            return json.loads(
                subprocess.check_output([sys.executable, "-c", RENDER], input=given, env={"PYTHONPATH": paths})
            )

        with monkeypatch.context() as patch:
            patch.setattr("tests.gateway.access.identities.render", as_released)
            return ReleasedGateway(settings, credentials)

    return start


class ReleasedGateway(SecuredGateway):
    async def __aenter__(self):
        async with asyncio.timeout(60):
            while await self._status("/version") is None:  # noqa: ASYNC110  The release states another version.
                await asyncio.sleep(0.02)
        return self

    async def upgrade(self, settings):
        await self.change(settings, self.credentials)
        # An edge without mutual TLS has no certificate, and always says so.
        lines = self.process.log.read_text().splitlines()
        assert not [line for line in lines if "rejected" in line and "Missing SDS resources" not in line]


async def flowing(tally, count=30):
    before = tally.total()
    await until(lambda: tally.total() > before + count)


@pytest.mark.parametrize("release", RELEASES)
async def test_a_released_pod_takes_todays_files_under_load(release, released, local, remote, third, caller):
    model, stand_in, cloud = local.backend(), third.backend(name="old"), remote.backend("cloud", "cloud", token="token")
    limits = {"max_rate": 1e6, "deadline": Deadline(target=60)}
    async with released(release, config(split(model, cloud, (0.5, 0.5, 0)), tier="edge")) as gateway:
        await asyncio.to_thread(Path(gateway.layout.cloud_dir, "token").write_text, "s3cret")
        async with caller.load(gateway) as tally:
            await flowing(tally)
            today = cascade(model, cloud, (0.25, 0.75, 0), escalated=0.25, max_upstream_rate=1e6, **limits)
            await gateway.upgrade(config(today, tier="edge", spare=[stand_in], concurrency={"small": 50}))
            await flowing(tally)
            # Both of the later targets are over their rates, and then the planned model dies.
            three = ordered((model, 0.3), (stand_in, 0.3, 0.001), (cloud, 0.4, 0.001), **limits)
            await gateway.upgrade(config(three, tier="edge", allowed_origins=["*"]))
            await flowing(tally, 100)
            await local.stop()
            await flowing(tally, 100)
            await third.stop()
            await flowing(tally, 100)
        assert set(tally) == {"small", "old", "cloud"}
        assert {call.headers["authorization"] for call in remote.calls} == {"Bearer s3cret"}
        assert await gateway.arrivals() == {"detect": tally.total()}
        assert (await caller.request("GET", f"{gateway.url}/v2/models/detect")).model == "cloud"
        assert (await caller.request("GET", f"{gateway.status_url}/ready")).status == 200

        await local.start()
        await gateway.upgrade(config(TaskRoute(task="detect", held_share=1, shed_share=0), spare=[model]))
        held = asyncio.create_task(caller.burst(gateway, 5))
        await asyncio.sleep(0.2)
        await gateway.upgrade(config(split(model, None), serial=3))
        assert await held == {"small": 5}


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
async def test_a_released_pod_obeys_residency_and_sends_nothing_under_a_cap(release, released, local, remote, caller):
    route = split(local.backend(), remote.backend("cloud", "cloud"), (0, 1, 0))
    async with released(release, config(route, tier="edge")) as gateway:
        for rule in (Rule(no_cloud="no"), Rule(cloud_price=1, max_cloud_rate=1000)):
            await gateway.upgrade(config(route, tier="edge", rules={"detect": rule}))
            for local.behaviour, outcomes in ((200, {"small"}), (429, {429})):
                assert set(await caller.burst(gateway, 10)) == outcomes
        assert not remote.calls
        await gateway.upgrade(config(route, tier="edge", rules={"detect": Rule(cloud_price=1)}))
        assert await caller.burst(gateway, 10) == {"cloud": 10}


async def test_the_second_release_goes_on_with_grpc_and_cascades(released, local, remote, caller):
    async with GrpcTarget().running() as url:
        model = local.backend(served_as="net", grpc_url=url)
        cloud = remote.backend("cloud", "cloud", grpc_url=url)
        async with (
            released(SECOND, config(split(model, cloud), tier="edge")) as gateway,
            channel_to(gateway) as channel,
        ):
            assert await channel.burst(3) == {"small": 3}
            await gateway.upgrade(config(cascade(model, cloud, deadline=Deadline(target=60)), tier="edge"))
            reply = await channel.infer()
            assert (reply.values, reply.outcome, reply.metadata["x-tierwise-escalated"]) == ([1, 2], "cloud", "true")
            assert (await caller.infer(gateway)).headers["x-tierwise-escalated"] == "true"
            await remote.stop()
            assert await caller.burst(gateway, 10) == await caller.burst(gateway, 10) == {"small": 10}


async def test_the_second_release_goes_on_checking_callers_and_certificates(released, local, remote, caller):
    secret = tls_secret(trustme.CA())
    certificates = (read_certificate(secret),)
    credentials = Credentials(Keyring(edge_token="e", model_token="m", certificates=certificates), Callers(("key",)))
    versions = {"credentials": credentials.version, "confirmed_credentials": credentials.version}
    access = Access(**versions, trusts=(certificates[0].trust,), certificate=certificates[0].trust.id)
    closed = access.model_copy(update={"admits": (Proof.CERTIFICATE,)})
    at_edge = config(split(remote.backend(name="large"), None), tier="edge", access=closed)
    async with released(SECOND, at_edge, credentials) as edge:
        to_edge = Backend(kind="edge", name="edge-1", url=edge.url.replace("http", "https"))
        at_client = config(split(local.backend(), to_edge), access=access)
        async with released(SECOND, at_client, credentials) as client:
            await edge.upgrade(at_edge)
            await client.upgrade(at_client)
            await local.stop()
            for _ in range(5):  # The last ones pass over the ejected model by an internal redirect.
                assert (await caller.infer(client, headers=bearer("key"))).model == "large"
            forged = {"x-envoy-original-url": "http://gateway/", "x-tierwise-task": "detect"}
            for gateway in (client, edge):
                assert (await caller.infer(gateway, headers=forged)).status == 401
            assert (await caller.request("GET", f"{to_edge.url}/v2", ssl=tls_client(secret))).status == 200
