"""One pass over one plan: observe, write tightened rules, ask for a plan, take a step on each device, report."""

import asyncio
import logging
from collections.abc import Mapping, Set
from dataclasses import replace

from tierwise.api import DevicePlanSpec, InferencePlan
from tierwise.controller.apply.applier import Applier
from tierwise.controller.apply.rules import Enforcement, RuleWriter, enforcement
from tierwise.controller.apply.security import WrittenSecurity, write_credentials
from tierwise.controller.apply.workloads import Workloads
from tierwise.controller.clock import Clock
from tierwise.controller.metrics import PlanMetrics
from tierwise.controller.observe.desired import DesiredState, parse, read_desired
from tierwise.controller.observe.devices import ObservedDevice
from tierwise.controller.observe.gateways.prober import GatewayProber
from tierwise.controller.observe.observer import Observer
from tierwise.controller.observe.security.reader import SecurityReader
from tierwise.controller.plan.planner import Planner, PlanRequest
from tierwise.controller.resync import SettledPass
from tierwise.controller.settings import Settings
from tierwise.controller.status import devices
from tierwise.controller.status.reporter import Reporter
from tierwise.controller.status.result import ReconcileResult
from tierwise.controller.status.rules import NO_RULES, RULES_RECOMMENDED, rules_status
from tierwise.controller.status.security import security_status
from tierwise.errors import InputError
from tierwise.kube import Api, ApiError, Object
from tierwise.planning import excluded_models, has_rules

log = logging.getLogger(__name__)


class Reconciler:
    def __init__(
        self,
        api: Api,
        namespace: str,
        settings: Settings,
        clock: Clock,
        planner: Planner,
        prober: GatewayProber,
        metrics: PlanMetrics,
    ) -> None:
        self._api, self._settings, self._clock = api, settings, clock
        self._planner, self._prober, self._metrics = planner, prober, metrics
        self._observer = Observer(api, settings.images)
        self._security = SecurityReader(api)
        self._applier = Applier(api, namespace, prober)
        self._rules = RuleWriter(api, namespace, prober.confirmations)
        self._reporter = Reporter(api, clock, metrics)
        self._settled: SettledPass | None = None

    async def reconcile(self, item: Object, dirty: bool) -> ReconcileResult:
        """Every outcome ends in the plan's status, unless the API server does not answer.

        `dirty` says that a watch or a probe has reported a change since the last pass began.
        """
        result, settled, self._settled = ReconcileResult(), None if dirty else self._settled, None
        try:
            await self._reconcile(item, settled, result)
        except InputError as error:
            result.invalid = str(error)
            self._planner.submit(None)
        except ApiError as error:
            if error.status == 0:
                raise
            result.errors.append(str(error))
        except Exception as error:
            log.exception("the pass failed")
            result.errors.append(f"{type(error).__name__}; see the operator's log")
        self._metrics.errors.inc(bool(result.errors))
        if result.security:
            self._metrics.show_certificate(result.security.validity)
        if result.rules or result.is_unreadable:
            self._metrics.show_unenforced(result.rules.unenforced if result.rules else None)
        await self._reporter.plan(item, result)
        return result

    async def _reconcile(self, item: Object, settled: SettledPass | None, result: ReconcileResult) -> None:
        plan, planner = parse(InferencePlan, item), self._planner
        self._metrics.show_spec(plan.spec)
        if plan.spec.suspend or plan.spec.mode != "Apply":
            self._prober.close()
        if plan.spec.suspend:
            result.suspended = True
            planner.submit(None)
            await self._check_suspended(plan, result)
            return

        desired = await read_desired(self._api, plan, self._settings.scopes)
        if desired.fleet.library is None:
            result.fleet = desired.fleet
            planner.submit(None)
            return
        self._metrics.show_prices(desired.fleet.library)
        desired = replace(desired, security=await self._security.read(plan, self._clock.now()))
        if settled and settled.is_current(desired, planner, self._clock.now()):
            settled.copy_to(result, planner.result)
            self._settled = settled
            return

        await self._observer.refresh(desired)
        if plan.spec.mode == "Apply":
            await self._prober.refresh()
        observation = await self._observer.observe(
            desired, self._prober.metadata(), self._prober.report, self._clock.now()
        )
        self._prober.observe({node: device.gateways.running for node, device in observation.devices.items()}, plan.spec)
        result.fleet, result.deadlines = observation.desired.fleet, observation.deadlines
        counting = frozenset(node for node, device in observation.devices.items() if device.counting)
        specs = planner.resume(observation.stored_specs, counting)
        rules = await self._check_rules(observation.desired, observation.devices, specs, result)
        observation, errors = await self._rules.write(observation, rules)
        result.errors += [error.message for error in errors]
        result.deadlines = [*result.deadlines, *self._prober.confirmations.deadlines]
        # A revoked key or a renewed certificate does not wait for a solve.
        security = await write_credentials(self._api, observation)
        if security and security.due:
            result.deadlines = [*result.deadlines, *security.due]
        if desired.security.problems:
            result.security = security_status(observation, security, confirmed=frozenset())
        work = Workloads(observation, specs, rules.rollout)
        unscraped = planner.unscraped
        status_is_current = item.get("status", {}).get("observedGeneration") == item["metadata"]["generation"]
        if self._plan(work, status_is_current, result):
            await self._apply(work, security, unscraped, result)
        self._settled = SettledPass.of(result, desired, work.specs, unscraped, self._clock.now())

    async def _check_rules(
        self,
        desired: DesiredState,
        observed: Mapping[str, ObservedDevice],
        specs: Mapping[str, DevicePlanSpec],
        result: ReconcileResult,
    ) -> Enforcement:
        fleet, prober = desired.fleet, self._prober
        confirmations = prober.confirmations
        found = await asyncio.to_thread(enforcement, desired, observed, specs, confirmations, confirmations.overdue)
        if not has_rules(fleet):
            result.rules = NO_RULES
        elif fleet.plan.spec.mode != "Apply":
            result.rules = RULES_RECOMMENDED
        else:
            result.rules = await asyncio.to_thread(rules_status, fleet, observed, found, prober.report)
        return found

    async def _check_suspended(self, plan: InferencePlan, result: ReconcileResult) -> None:
        """Nothing is written while a plan is suspended, so its status must tell of a rule that gateways lack."""
        desired = await read_desired(self._api, plan, self._settings.scopes)
        if desired.fleet.library is None:
            result.fleet = desired.fleet
        elif not has_rules(desired.fleet):
            result.rules = NO_RULES
        else:
            await self._observer.refresh(desired)
            await self._prober.refresh()
            observed = await self._observer.devices(desired, self._clock.now())
            stored = {node: device.spec for node, device in observed.items() if device.spec}
            await self._check_rules(desired, observed, stored, result)

    def _plan(self, work: Workloads, status_is_current: bool, result: ReconcileResult) -> bool:
        """Tell the planner what to solve for. Returns whether the plan in force can be rolled out meanwhile."""
        desired, planned = work.observation.desired, self._planner.result
        excluded = excluded_models(desired.fleet, work.observation.failures.records, work.observation.time)
        request = PlanRequest(desired.fleet, excluded, desired.spec_hash)
        self._planner.submit(request)
        # After a restart, the stored plan is carried on with until the first round ends.
        if (
            planned is None
            and status_is_current
            and work.specs.keys() >= desired.fleet.devices.keys()
            and work.feasible
        ):
            return True
        result.replanning = planned is None or planned.request != request
        # A change of nodes holds nothing up, or a large fleet would never roll out. An edit to the resources does, or
        # pods would be started for a plan that is about to be replaced.
        if planned is None or planned.request.spec_hash != desired.spec_hash:
            return False
        result.planned = planned
        return work.feasible

    async def _apply(
        self, work: Workloads, security: WrittenSecurity | None, unscraped: Set[str], result: ReconcileResult
    ) -> None:
        observation, fleet = work.observation, work.observation.desired.fleet
        applying = fleet.plan.spec.mode == "Apply"
        result.errors += [error.message for error in await self._applier.write_device_plans(work)]
        if result.planned:
            self._reporter.round(result.planned, observation.stored_specs, applying)

        ready = dict.fromkeys(fleet.devices, devices.UNPLANNED)
        ready |= {node: devices.held(why) for node, why in fleet.held.items()}
        if applying:
            applied = await self._applier.roll_out(work, security.rollout if security else None, unscraped)
            result.security = security_status(observation, security, applied.confirmed)
            ready |= devices.after_rollout(work, applied)
            self._reporter.misrouted(self._prober.misrouted)
            result.endpoint, result.unhealthy = applied.endpoint, observation.failures.unhealthy
            result.errors += [error.message for error in applied.errors if error.node not in work.planned]
        else:
            ready |= dict.fromkeys(work.planned, devices.RECOMMENDED)

        failures = observation.failures.records if applying else None
        errors = await self._reporter.devices(work.specs, ready, failures, observation.inventory)
        result.errors += [error.message for error in errors]
        result.devices = ready
