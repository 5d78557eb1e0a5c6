"""The subcommands of `macroprc`, their options and their help."""

import argparse
import os
import sys
from pathlib import Path

from macroprc import __version__
from macroprc.arguments.names import user_path


def _add_output(command: argparse.ArgumentParser, metavar: str, purpose: str) -> None:
    command.add_argument("-o", "--output", type=user_path, metavar=metavar, help=purpose)


def command_parser() -> argparse.ArgumentParser:
    """It gives the subcommand's name as `command`."""
    parser = argparse.ArgumentParser(
        prog="macroprc",
        description="Phase-resetting curves of spiking networks.",
        epilog="Exit status: 1 failed audit or write, 2 bad input, 3 no rhythm, 4 inaccurate.",
    )
    parser.add_argument("--version", action="version", version=f"macroprc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose)

    prc = add("prc", "print one network's period and PRC, with no workflow")
    prc.add_argument("file", type=user_path, metavar="FILE", help="a network file, in YAML or JSON")
    _add_output(
        prc,
        "OUT",
        "also write a .csv or .nc file, or draw a .png, .pdf or .svg even without a rhythm",
    )
    prc.add_argument(
        "--tolerance",
        type=float,
        help="the relative error allowed (default: the file's, or 1e-4 to 1e-8; 0.05 if sampled)",
    )
    prc.add_argument(
        "--method",
        choices=("auto", "density", "sampled"),
        help="how to solve the populations (default: the file's, or auto)",
    )
    prc.add_argument("--seed", type=int, default=0, help="of sampled neurons (default: 0)")
    prc.add_argument(
        "--all-rhythms", action="store_true", help="also search for rhythms that coexist with it"
    )
    explore = add("explore", "say which changes would bring a rhythm")
    explore.add_argument("file", type=user_path, metavar="FILE", help="a network at rest")
    explore.add_argument(
        "--confirm", default=3, metavar="N", help="the changes to check (default: 3)"
    )
    explore.add_argument("--state", metavar="K", help="which steady state, if several are stable")
    tune = add("tune", "write a network with given rates and a given rhythm")
    tune.add_argument("file", type=user_path, metavar="FILE", help="the network to start from")
    tune.add_argument(
        "--free",
        nargs="+",
        action="extend",
        required=True,
        metavar="NAME",
        help="the parameters to change",
    )
    tune.add_argument(
        "--rates",
        nargs="+",
        action="extend",
        default=[],
        metavar="POP=RATE",
        help="mean rates, such as E=4Hz",
    )
    tune.add_argument("--frequency", metavar="HZ", help="of the rhythm")
    _add_output(tune, "OUT", "a new .yaml or .json file (default: FILE with _tuned)")
    taken = add("import", "run a Brian2 or NEST script up to its simulation, and write its network")
    taken.description = (
        "This RUNS the script, up to its first simulation, so import only scripts that you trust. "
        "It then simulates the original beside the imported network, and writes that if they agree."
    )
    taken.add_argument("script", type=user_path, metavar="SCRIPT")
    taken.add_argument("arguments", nargs="*", metavar="ARG", help="for the script, after --")
    _add_output(taken, "FILE", "a new .yaml file (default: the script's name)")
    taken.add_argument(
        "--python",
        type=os.path.expanduser,
        default=sys.executable,
        metavar="PATH",
        help="that of the simulator's environment, 3.10 or later, which needs no macroprc",
    )
    taken.add_argument(
        "--check",
        metavar="MS",
        help="the length of that simulation, or 0 for none (default: 500 to 10,000)",
    )
    example = add("example", "list the shipped networks, or write one out")
    example.add_argument("name", nargs="?", metavar="NAME")
    _add_output(example, "FILE", "a new file (default: NAME.yaml)")
    measure = add("measure", "print the PRC of a recording, and fit a model to it")
    measure.add_argument(
        "recording",
        type=user_path,
        metavar="RECORDING",
        help="CSV, .npy, NWB, or a format of Neo's",
    )
    for option, value, purpose in (
        ("--stimuli", "WHICH", "a file of times, or the recording's events or trigger channel"),
        ("--channel", "NAME", "that of the signal, by name or by number from 0"),
        ("--sampling-rate", "HZ", "for a file without times"),
        ("--blank", "MS", "of artefact after each stimulus (default: as it is found)"),
        ("--wait", "CYCLES", "before the response is read (default: up to 2)"),
        ("--signal", "SUM", "what the electrode sees of the model, such as 'E.AMPA - E.GABA'"),
        ("--latency", "MS", "the longest that is tried (default: an eighth of a cycle)"),
    ):
        measure.add_argument(option, metavar=value, help=purpose)
    measure.add_argument(
        "--band", nargs=2, metavar="HZ", help="of the rhythm (default: as it is found)"
    )
    measure.add_argument(
        "--model", type=user_path, metavar="FILE", help="a network to set beside it"
    )
    measure.add_argument("--seed", type=int, default=0, help="of the model's noise (default: 0)")
    _add_output(measure, "OUT", "a .csv or .nc file, or a .png, .pdf or .svg")
    init = add("init", "make a study folder; no file is overwritten")
    init.add_argument("folder", type=user_path, metavar="DIR")
    init.add_argument(
        "--bare", action="store_true", help="no examples, and the installed package's workflow"
    )
    upgrade = add(
        "upgrade", "bring a study's workflow up to date; no file that you edited is changed"
    )
    upgrade.add_argument("folder", type=user_path, metavar="DIR", nargs="?", default=Path())
    commands.add_parser(
        "run", help="run the study in this folder; arguments go to Snakemake", add_help=False
    )
    audit = add("audit", "check a study's results against their provenance")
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
