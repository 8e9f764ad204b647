"""The `tierwise-server` command."""

import argparse
import asyncio
import gc
import json
import logging
import signal
import socket
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web
from prometheus_client import disable_created_metrics

from tierwise_server.arguments import parser, recipe
from tierwise_server.description import describe
from tierwise_server.resources import allocator, cgroup, cpu, memory
from tierwise_server.runtime.model import Model
from tierwise_server.runtime.session import Provider
from tierwise_server.task import Task
from tierwise_server.termination import report_failure
from tierwise_server.web.admission import Admission
from tierwise_server.web.listener import Acceptor, listen
from tierwise_server.web.service import Service
from tierwise_steps.errors import ModelError
from tierwise_steps.recipe import Recipe

_DRAIN_SECONDS = 20  # within Kubernetes' default grace period of 30 s, after a preStop hook

log = logging.getLogger(__name__)


def main(arguments: Sequence[str] | None = None) -> int:
    args = parser().parse_args(arguments)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.INFO)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    # A container's first process ignores signals that it has no handler for, and loading can take long.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        model, completed = _open(args)
        if args.describe:
            kinds = {task: args.kinds.get(task) for task in args.tasks}
            args.describe.write_text(json.dumps(describe(model, completed, kinds)))
            return 0
        service, budget = _load(args, model, completed)
        gc.freeze()  # The collector would otherwise pause requests to walk through the libraries' objects.
        asyncio.run(_serve(service, listen(args.host, args.port), budget))
    except (ModelError, OSError) as error:
        return report_failure(f"cannot serve {args.name}: {error}")
    except KeyboardInterrupt:
        pass
    return 0


def _open(args: argparse.Namespace) -> tuple[Model, Recipe]:
    allocator.return_buffers_above(memory.MIB // 8)  # Loading copies the weights, and must leave no holes behind.
    model = Model(args.model, Provider(args.provider, args.provider_options), cpu.usable_cores(args.threads))
    return model, recipe(args).completed(model.export(), args.kinds.values())


def _load(args: argparse.Namespace, model: Model, completed: Recipe) -> tuple[Service, memory.Budget | None]:
    tasks = {name: Task(name, model, outputs, completed, args.kinds.get(name)) for name, outputs in args.tasks.items()}
    for note in model.export().notes:
        log.info("%s", note)
    allocator.return_buffers_above(16 * memory.MIB)  # Runs and pictures are faster if they reuse their buffers.
    worker, codec = cpu.start_thread("model"), cpu.start_thread("codec")
    worker.submit(model.warm_up).result()
    # The cap comes last, when everything that stays in memory is there.
    limit = min(filter(None, (args.memory, cgroup.memory_limit())), default=None)
    budget = memory.enforce(limit, lambda: worker.submit(model.smallest_query_fits).result()) if limit else None
    return Service(args.name, tasks, args.batch_window, Admission(args.max_queue, budget), worker, codec), budget


async def _serve(service: Service, listeners: Sequence[socket.socket], budget: memory.Budget | None) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, service.stopping.set)
    runner = web.AppRunner(service.application(), handler_cancellation=True, shutdown_timeout=3)
    await runner.setup()
    try:
        assert runner.server
        acceptor = Acceptor(listeners, runner.server, budget)
        log.info("listening on %s port %d", *listeners[0].getsockname()[:2])
        await service.stopping.wait()
        acceptor.close()
        # aiohttp's own shutdown stops reading, which would strand a body that is still arriving.
        with suppress(TimeoutError):
            await asyncio.wait_for(service.drain(), _DRAIN_SECONDS)
    finally:
        await runner.cleanup()
    if service.failure:
        raise service.failure
