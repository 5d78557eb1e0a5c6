"""Solves each environment in envs/ anew on conda-forge, and rewrites its pin file."""

import asyncio
from pathlib import Path

import yaml
from rattler import VirtualPackage, solve

ENVS = Path(__file__).resolve().parents[1] / "envs"
PLATFORM = "linux-64"


async def pin(file: Path) -> None:
    environment = yaml.safe_load(file.read_text("utf-8"))
    records = await solve(
        environment["channels"],
        environment["dependencies"],
        platforms=[PLATFORM, "noarch"],
        # Only the operating system: a pin must not depend on this machine's CPU or GPU.
        virtual_packages=[
            p
            for p in VirtualPackage.detect()
            if p.into_generic().name.normalized in ("__unix", "__linux", "__glibc")
        ],
    )
    urls = [
        f"{record.url}#{record.md5.hex()}"
        for record in sorted(records, key=lambda r: r.name.normalized)
    ]
    file.with_suffix(f".{PLATFORM}.pin.txt").write_text(
        "\n".join([f"# platform: {PLATFORM}", "@EXPLICIT", *urls, ""])
    )
    print(f"{file.name}: {len(urls)} packages")


if __name__ == "__main__":
    for path in sorted(ENVS.glob("*.yaml")):
        asyncio.run(pin(path))
