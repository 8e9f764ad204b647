"""The tables of docs/benchmarks/dataplane.md, in about ten minutes: python -m benchmarks.dataplane.run."""

import argparse
import asyncio
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.dataplane import cap, cpu, detection, hops, networks, pictures, protocols, servers, throughput, windows

PARTS = {
    "throughput": "Beside MLServer",
    "windows": "An edge at its target utilization",
    "hops": "The gateway",
    "grpc": "gRPC",
    "cpu": "A gateway's CPU",
    "cap": "The cap on spending",
    "pictures": "Pictures",
    "detection": "Detection",
    "providers": "OpenVINO",
}


async def report(parts: list[str], venv: Path | None, folder: Path) -> None:
    print(f"{os.cpu_count()} cores; load average before the run: {os.getloadavg()[0]:.1f}")
    for part in parts:
        if part == "throughput":
            lines = await throughput.table(servers.install_mlserver(venv or folder / "venv"), folder)
        elif part == "grpc":
            lines = await protocols.throughput_table(servers.install_mlserver(venv or folder / "venv"), folder)
            lines += ["", *await protocols.latency_table(folder)]
        elif part == "cpu":
            lines = await cpu.table(folder)
        elif part == "cap":
            lines = await cap.table()
        elif part == "windows":
            lines = await windows.table(folder)
        elif part == "pictures":
            lines = await pictures.gateway_table(networks.resnet18(folder), folder)
        elif part == "detection":
            lines = await detection.table(networks.detector(folder), folder)
        elif part == "providers":
            lines = await pictures.provider_table(networks.resnet18(folder), folder)
        else:
            lines = [*await hops.latency_table(folder), "", *await hops.memory_table(folder)]
        print("", f"## {PARTS[part]}", "", *lines, sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part")
    parser.add_argument("--mlserver-venv", type=Path, metavar="DIR", help="keep MLServer here between runs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        try:
            asyncio.run(report(args.only or list(PARTS), args.mlserver_venv, Path(folder)))
        except RuntimeError as error:
            sys.exit(f"{error}\nThe benchmark needs an idle machine; the load average is {os.getloadavg()[0]:.1f}.")


if __name__ == "__main__":
    main()
