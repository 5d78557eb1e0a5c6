"""Solves each environment in envs/ anew on conda-forge, and rewrites its pin file.

With `--keep`, a package stays at its pin unless the environment's file rules that out.
"""

import argparse
import asyncio
from pathlib import Path

import yaml
from rattler import Gateway, VirtualPackage, solve

ENVS = Path(__file__).resolve().parents[1] / "envs"
PLATFORM = "linux-64"


async def pin(file: Path, keep: bool) -> None:
    environment = yaml.safe_load(file.read_text("utf-8"))
    pins = file.with_suffix(f".{PLATFORM}.pin.txt")
    kept = []
    if keep:
        pinned = {line.partition("#")[0] for line in pins.read_text().splitlines()[2:]}
        names = [url.rpartition("/")[2].rsplit("-", 2)[0] for url in pinned]
        found = await Gateway().query(
            environment["channels"], [PLATFORM, "noarch"], names, recursive=False
        )
        kept = [record for records in found for record in records if record.url in pinned]
    records = await solve(
        environment["channels"],
        environment["dependencies"],
        platforms=[PLATFORM, "noarch"],
        locked_packages=kept,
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
    pins.write_text("\n".join([f"# platform: {PLATFORM}", "@EXPLICIT", *urls, ""]))
    print(f"{file.name}: {len(urls)} packages")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", action="store_true")
    keep = parser.parse_args().keep
    for path in sorted(ENVS.glob("*.yaml")):
        asyncio.run(pin(path, keep))
