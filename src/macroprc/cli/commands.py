"""The `macroprc` command. Each subcommand imports what it needs, so that `--help` is instant."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from macroprc import __version__
from macroprc.arguments.paths import user_path
from macroprc.errors import MacroPRCError, NetworkError, exit_status
from macroprc.execution.progress import notices_shown


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="macroprc",
        description="Phase-resetting curves of spiking networks.",
        epilog="Exit status: 1 failed audit or write, 2 bad input, 3 no rhythm, 4 inaccurate.",
    )
    parser.add_argument("--version", action="version", version=f"macroprc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    prc = commands.add_parser("prc", help="print one network's period and PRC, with no workflow")
    prc.add_argument("file", type=user_path, metavar="FILE", help="a network file, in YAML or JSON")
    prc.add_argument(
        "-o",
        "--output",
        type=user_path,
        metavar="OUT",
        help="also write a .csv, .nc, .png or .pdf file",
    )
    prc.add_argument(
        "--tolerance", type=float, help="the relative error allowed (default: the file's, or 1e-8)"
    )
    prc.add_argument(
        "--all-rhythms", action="store_true", help="also search for rhythms that coexist with it"
    )
    init = commands.add_parser("init", help="make a study folder; no file is overwritten")
    init.add_argument("folder", type=user_path, metavar="DIR")
    init.add_argument(
        "--bare", action="store_true", help="no examples, and the installed package's workflow"
    )
    upgrade = commands.add_parser(
        "upgrade", help="bring a study's workflow up to date; no file that you edited is changed"
    )
    upgrade.add_argument("folder", type=user_path, metavar="DIR", nargs="?", default=Path())
    commands.add_parser(
        "run", help="run the study in this folder; arguments go to Snakemake", add_help=False
    )
    audit = commands.add_parser("audit", help="check a study's results against their provenance")
    audit.add_argument("folder", type=user_path, metavar="DIR", nargs="?", default=Path())
    audit.add_argument("--trace", metavar="FILE", help="show what one result was made from")
    audit.add_argument(
        "--recompute", action="store_true", help="rebuild in a scratch folder, and compare"
    )
    audit.add_argument(
        "--against", type=user_path, metavar="OTHER", help="compare with another run of the study"
    )
    audit.add_argument(
        "--clean", action="store_true", help="first remove the results that are left over"
    )
    return parser


def _prc(given: argparse.Namespace) -> int:
    from macroprc.network.document import read_document
    from macroprc.network.file import Network, validate

    if given.output and given.output.suffix.lower() not in (".csv", ".nc", ".png", ".pdf"):
        raise NetworkError(
            f"{given.output}: cannot write this kind of file; end it in .csv, .nc, .png or .pdf"
        )
    document = read_document(given.file)
    network, sources = validate(Network, document), [given.file, *document.tables]
    if given.output and given.output.exists() and any(map(given.output.samefile, sources)):
        raise NetworkError(f"{given.output}: the network is read from this file; write to another")

    from macroprc.cli.prc_report import report_prc
    from macroprc.cli.rehearsal import rehearsed

    try:
        with rehearsed(network):
            report_prc(network, given.file.stem, given.tolerance, given.output, given.all_rhythms)
    except MacroPRCError as error:
        raise type(error)(f"{given.file}: {error}") from None
    return 0


def _init(given: argparse.Namespace) -> int:
    from macroprc.study.folder import create_study

    for path in create_study(given.folder, given.bare):
        print(f"kept your own {path}")
    print(f"{given.folder} is a study: add networks to config/networks/ there, then `macroprc run`")
    return 0


def _upgrade(given: argparse.Namespace) -> int:
    from macroprc.study.folder import upgrade_study

    for change in upgrade_study(given.folder):
        print(change)
    print(f"{given.folder} is a study of macroprc {__version__}")
    return 0


def _audit(given: argparse.Namespace) -> int:
    from macroprc.execution.workers import usable_cores
    from macroprc.study.audit import OTHER_RELEASE, Audit
    from macroprc.study.compare import compare_results, is_whole
    from macroprc.study.runs import recomputed

    if given.clean:
        for name in Audit(given.folder).clean():
            print(f"removed results/{name}")
    audit = Audit(given.folder)
    if given.trace:
        print(*audit.trace(given.trace), sep="\n")
    findings = audit.findings()
    if given.against:
        findings += compare_results(audit.results, given.against / "results")
    if given.recompute and (names := list(filter(is_whole, audit.current()))):
        with recomputed(given.folder, names, usable_cores()) as results:
            differences = compare_results(audit.results, results, names)
        findings = [each for each in findings if each.kind != OTHER_RELEASE] + differences
    for finding in findings:
        print(finding)
    compared = " and agree with the other run" if given.against or given.recompute else ""
    print(
        f"{len(findings)} finding(s)"
        if findings
        else f"all {len(audit.hashes)} results hold{compared}"
    )
    return 1 if findings else 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        if words[:1] == ["run"]:
            from macroprc.study.runs import snakemake_command

            command = snakemake_command(words[1:])
            os.execv(command[0], command)
        given = _parser().parse_args(words)
        with warnings.catch_warnings(), notices_shown():
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            commands = {"prc": _prc, "init": _init, "upgrade": _upgrade, "audit": _audit}
            return commands[given.command](given)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (MacroPRCError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return exit_status(error)
    except KeyboardInterrupt:
        return 130


def command() -> None:
    """The installed command."""
    gc.set_threshold(200_000)  # collecting during the imports would add a fifth to `prc`
    if sys.argv[1:2] == ["prc"]:  # its algebra is serial, and starting idle threads adds a tenth
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = main()
    gc.freeze()
    sys.exit(status)
