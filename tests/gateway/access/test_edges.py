"""A client's gateway and its edge's, taken through the rollout's own steps while queries cross between them."""

import asyncio
import ssl
from contextlib import asynccontextmanager, closing
from itertools import pairwise

import aiohttp
import pytest
import trustme

from tests.gateway.access.identities import SecuredGateway, bare_tls_secret, tls_client, tls_secret
from tests.gateway.grpc.calls import channel_to
from tests.gateway.targets import Caller, config, ordered, split, until
from tierwise.controller.observe.security.certificates import read_certificate, trusts_of
from tierwise.gateway import Backend, Rule
from tierwise.gateway.access.credentials import Credentials, Keyring
from tierwise.gateway.access.state import Access, Proof
from tierwise.gateway.envoy import clusters
from tierwise.local.process import HOST
from tierwise.rollout.access import AccessGoal, AccessRollout


class Site:
    def __init__(self, client, edge, caller):
        self.client, self.edge, self._caller = client, edge, caller
        self.plain, self.encrypted = (_backend(edge, scheme) for scheme in ("http", "https"))

    async def roll_out(self, proof, *secrets, only=None):
        """One device at a time, so that each runs every step beside the other's step before."""
        certificates = tuple(map(read_certificate, secrets))
        credentials = Credentials(Keyring(edge_token="for-edges", model_token="for-models", certificates=certificates))
        goal = AccessGoal(credentials.version, proof, "digest", trusts_of(certificates))
        for gateway in [only] * 3 if only else [self.edge, self.client] * 5:
            rollout = AccessRollout(goal, {one.config.node: one.config for one in (self.client, self.edge)})
            access = rollout.next_access(gateway.config, (), confirmed=True)
            await self._change(gateway, credentials, access=access)

    async def declare(self, backend):
        await self._change(self.client, self.client.credentials, spare=(backend,))

    async def route_to(self, backend):
        (former,) = self.client.config.routed
        route = split(None, backend, (0, 1, 0))
        await self._change(self.client, self.client.credentials, routes=(route,), spare=(), draining=(former,))
        await self._change(self.client, self.client.credentials, draining=())

    async def call_edge(self, secret=None, **options):
        """The status of a query sent straight to the edge, or None if the handshake fails."""
        backend, tls = (self.plain, False) if secret is None else (self.encrypted, tls_client(secret))
        try:
            return (
                await self._caller.request("POST", f"{backend.url}/v2/models/detect/infer", ssl=tls, **options)
            ).status
        except aiohttp.ClientError:
            return None

    async def presented(self, secret):
        _, writer = await asyncio.open_connection(HOST, self.edge.layout.port, ssl=tls_client(secret))
        with closing(writer):
            return writer.get_extra_info("ssl_object").getpeercert(binary_form=True)

    async def change(self, gateway, **fields):
        await self._change(gateway, gateway.credentials, **fields)

    async def _change(self, gateway, credentials, **fields):
        before = {name: getattr(gateway.config, name) for name in type(gateway.config).model_fields}
        if before | fields != before:
            await gateway.change(type(gateway.config)(**before | fields), credentials)
            await asyncio.sleep(0.02)  # for queries to meet this step


def _backend(edge, scheme):
    return Backend(kind="edge", name="edge-1", url=edge.url.replace("http", scheme))


@asynccontextmanager
async def running_site(model, caller):
    async with (
        SecuredGateway(config(split(model.backend(), None), node="edge-1", tier="edge"), None) as edge,
        SecuredGateway(config(split(None, _backend(edge, "http"), (0, 1, 0))), None) as client,
    ):
        yield Site(client, edge, caller)


async def test_a_token_then_mutual_tls_then_another_authority_lose_no_query_and_shut_out_the_rest(
    local, caller, monkeypatch
):
    # A connection that was kept would hide a step in which no handshake succeeds.
    monkeypatch.setitem(clusters._CONNECTION_LIFE, "edge", {"max_requests_per_connection": 1})
    # The two authorities have one name, as an issuer's old and new key usually do.
    first, second = (trustme.CA(organization_name="street", organization_unit_name="ca") for _ in range(2))
    old, renewed, new = tls_secret(first), tls_secret(first), tls_secret(second.create_child_ca())
    token = {"headers": {"tierwise-token": "for-edges"}}
    async with running_site(local, caller) as site:
        async with caller.load(site.client) as tally:
            await site.roll_out(Proof.TOKEN)
            assert (await site.call_edge(), await site.call_edge(**token)) == (401, 200)
            assert await site.call_edge(headers={"tierwise-token": "for-models", "x-tierwise-task": "detect"}) == 401
            async with channel_to(site.edge) as channel:
                assert (await channel.infer(metadata=[("x-tierwise-task", "detect")])).code == "UNAUTHENTICATED"

            await site.declare(site.encrypted)
            await site.roll_out(Proof.CERTIFICATE, old)
            await site.route_to(site.encrypted)
            await site.roll_out(Proof.CERTIFICATE, renewed)
            assert (await site.call_edge(**token), await site.call_edge(old)) == (401, 200)
            assert await site.presented(old) == ssl.PEM_cert_to_DER_cert(renewed["tls.crt"].decode())
            for stranger in ({}, new, tls_secret(first, "another.workload.example")):
                assert await site.call_edge(stranger) is None

            # While the client is offline, the edge trusts both authorities and presents what the client knows.
            await site.roll_out(Proof.CERTIFICATE, new, renewed, only=site.edge)
            assert (await site.call_edge(new), await site.call_edge(old)) == (200, 200)
            assert site.edge.config.access.certificate == read_certificate(old).trust.id
            await site.roll_out(Proof.CERTIFICATE, new, renewed)
            assert (await site.call_edge(new), await site.call_edge(old)) == (200, None)
            for former, newest in pairwise([new, bare_tls_secret(), bare_tls_secret()]):
                await site.roll_out(Proof.CERTIFICATE, newest, former)
                assert (await site.call_edge(newest), await site.call_edge(former)) == (200, None)
            before = tally.total()
            await until(lambda: tally.total() > before + 50)
        assert set(tally) == {"small"}

        await site.roll_out(None, only=site.edge)
        assert await site.call_edge() == 401
        assert await site.call_edge(newest) is None
        assert "PRIVATE" not in site.edge.process.log.read_text() + site.client.process.log.read_text()


@pytest.mark.slow
async def test_a_rule_and_the_mark_of_a_billed_query_cross_mutual_tls(local, remote, caller):
    cloud, no_cloud = remote.backend("cloud", "cloud"), "DeviceBudget edges has cloudBytesPerSecond 0"
    priced, local.behaviour, remote.behaviour = {"detect": Rule(cloud_price=1)}, 429, "reset"
    async with running_site(local, caller) as site, channel_to(site.client) as channel:
        await site.declare(site.encrypted)
        await site.roll_out(Proof.CERTIFICATE, tls_secret(trustme.CA()))
        await site.route_to(site.encrypted)
        await site.change(site.client, spare=(cloud,), rules=priced)
        await site.change(site.edge, spare=(cloud,), rules={"detect": Rule(no_cloud=no_cloud)})
        await site.change(site.edge, spare=(), routes=(ordered((local.backend(), 0), (cloud, 1)),))
        assert no_cloud.encode() in (await caller.infer(site.client)).body
        assert no_cloud in (await channel.infer()).details
        assert not remote.calls

        await site.change(site.edge, rules=priced)
        await site.change(site.client, spare=(), routes=(ordered((site.encrypted, 1), (cloud, 0)),))
        assert b"is not sent there twice" in (await caller.infer(site.client)).body
        assert len(remote.calls) == 1


async def test_a_client_sends_nothing_to_an_edge_that_it_does_not_trust(local, caller):
    ours, theirs = trustme.CA(), trustme.CA()
    # The other server would accept the client's certificate.
    impostor = tls_secret(theirs) | {"ca.crt": ours.cert_pem.bytes() + theirs.cert_pem.bytes()}
    async with running_site(local, caller) as site:
        await site.roll_out(Proof.CERTIFICATE, impostor, only=site.edge)
        await site.declare(site.encrypted)
        await site.roll_out(Proof.CERTIFICATE, tls_secret(ours), only=site.client)
        await site.route_to(site.encrypted)
        assert await caller.burst(site.client, 3) == {503: 3}
        await site.roll_out(None, only=site.client)
        assert await caller.burst(site.client, 3) == {503: 3}
    assert not local.calls


async def test_an_edge_that_starts_before_the_secret_arrives_admits_only_its_listed_addresses(local, caller):
    secret = tls_secret(trustme.CA())
    certificate = read_certificate(secret)
    credentials = Credentials(Keyring(edge_token="a", model_token="b", certificates=(certificate,)))
    access = Access(
        credentials=credentials.version,
        admits=(Proof.CERTIFICATE, Proof.TOKEN),
        admitted_addresses=("127.0.0.2", "fd00::1"),
        trusts=(certificate.trust,),
        certificate=certificate.trust.id,
    )
    async with SecuredGateway(config(split(local.backend(), None), tier="edge", access=access), None) as edge:
        site = Site(None, edge, caller)
        assert (await site.call_edge(), await site.call_edge(secret)) == (401, None)
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(local_addr=("127.0.0.2", 0))) as listed:
            assert (await Caller(listed).infer(edge)).status == 200
        await edge.change(edge.config, credentials)
        await edge.change(config(*edge.config.routes, tier="edge", access=access, serial=1), credentials)
        assert (await site.call_edge(), await site.call_edge(secret)) == (401, 200)
