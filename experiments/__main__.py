"""Regenerate the paper's figures and tables, and ours."""

import argparse
import os
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from jaxpr_rkld import runtime

from . import DEFAULT, ON_REQUEST


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    add = parser.add_argument
    names = f"any of {', '.join(DEFAULT)} (the default is all of them); or {', '.join(ON_REQUEST)}"
    add("names", nargs="*", metavar="name", help=names)
    parser.set_defaults(size="full")
    size = parser.add_mutually_exclusive_group().add_argument
    size("--quick", dest="size", action="store_const", const="quick", help="few, small trials")
    size("--tiny", dest="size", action="store_const", const="tiny", help="only check that it runs")
    add("--redraw", action="store_true", help="draw from the saved tables, without solving")
    add("--methods", type=_listed, metavar="A,B", help="solve only these; others keep their rows")
    add("--without", type=_listed, metavar="A,B", default=(), help="solve all but these")
    add("--data", type=Path, metavar="DIR", help="the folder that holds diffuser/ and microscope/")
    add("--metzler", type=Path, metavar="DIR", help="the folder of the paper's optical data")
    add("--output", type=Path, metavar="DIR", help="default: figures; runs/quick for --quick")
    add("--runs", type=Path, metavar="DIR", default=Path("runs"), help="for checkpoints")
    runtime.add_arguments(parser)
    add("--cpu-devices", type=int, metavar="N", help="default: one for each core, up to 8")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    parser = make_parser()
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in DEFAULT + ON_REQUEST]:
        parser.error(f"no experiment {unknown[0]!r}. Choose from {', '.join(DEFAULT + ON_REQUEST)}")
    for folder in (options.data, options.metzler):
        if folder is not None and not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    devices = min(_cores(), 8) if options.cpu_devices is None else options.cpu_devices
    try:
        configure(options.device, options.precision, devices, options.size)
    except ValueError as error:
        parser.error(str(error))

    # Imported late, so that --help does not wait for JAX.
    from jaxpr_rkld.io import ReadError

    from . import methods
    from .study import Skipped, Study, double_precision

    if unknown := [n for n in (*(options.methods or ()), *options.without) if not methods.known(n)]:
        parser.error(f"no method {unknown[0]!r}. Choose from {', '.join(methods.names())}")
    # Only the full run in double precision replaces the committed figures.
    label = options.size if double_precision() else f"{options.size}-single"
    output = options.output or (Path("figures") if label == "full" else options.runs / label)
    study = Study(
        options.size,
        output,
        options.runs,
        options.data,
        options.metzler,
        options.methods,
        options.without,
    )
    for name in options.names or DEFAULT:
        experiment, began = import_module(f".{name}", __package__), time.monotonic()
        try:
            if not options.redraw:
                experiment.run(study)
            experiment.draw(study)
        except Skipped as reason:
            print(f"{name}: skipped. {reason}", flush=True)
        except ReadError as error:
            print(f"{name}: {error}", file=sys.stderr)
            return 1
        else:
            print(f"{name}: {time.monotonic() - began:.0f} s", flush=True)
    print(f"Wall time {(time.monotonic() - started) / 60:.1f} min. Pictures are in {output}")
    return 0


def configure(device: str | None, precision: str | None, cpu_devices: int, size: str) -> None:
    import jax

    runtime.configure(device, precision, cpu_devices)
    # A small run is mostly compilation, which is several times faster unoptimised.
    jax.config.update("jax_disable_most_optimizations", size != "full")


def _listed(text: str) -> tuple[str, ...]:
    return tuple(text.split(","))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. A full run resumes from its checkpoints.")
