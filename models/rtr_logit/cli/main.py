"""The command's arguments and exit statuses. Numerical libraries load only when there is work."""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from adaptive_rtr.errors import FitWarning, InputError

BAD_INPUT = 2
#: As shells report them: 128 plus the number of SIGINT, and of SIGPIPE.
INTERRUPTED = 130
PIPE_CLOSED = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, by default with the process's arguments, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # files get UTF-8; a console keeps what it has
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    options = _parser().parse_args(arguments)
    try:
        with _without_garbage_collection(whole_process=arguments is None):
            from . import commands

        with warnings.catch_warnings(action="ignore", category=FitWarning):  # the summary has them
            status = getattr(commands, options.command)(options)
        sys.stdout.flush()
    except BrokenPipeError:  # Python flushes again at exit, which must not fail too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("error: out of memory; use fewer rows or a smaller model", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    return status


@contextmanager
def _without_garbage_collection(whole_process: bool) -> Iterator[None]:
    """Keep the garbage collector away from the objects made within, if the process is ours.

    Imports make many objects and no garbage, so scanning them, then or at exit, wastes time.
    """
    if whole_process:
        gc.disable()
    yield
    if whole_process:
        gc.freeze()
        gc.enable()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rtr-logit",
        description="Estimate mixed logit models, with no number of draws to choose.",
        epilog="Exit status: 0 converged, 1 not converged, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("adaptive-rtr"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    demo = command("demo", "fit a small travel survey")
    command("compile", "compile every kernel now, so that no later fit waits for the compiler")
    init = command("init", "write a model file to start from")
    init.add_argument("data", type=Path, help="CSV, a workbook, SPSS, Stata, SAS, R or Parquet")
    init.add_argument(
        "--output",
        type=Path,
        default=Path("model.toml"),
        metavar="FILE",
        help="default: model.toml",
    )

    fit = command("fit", "fit the model in a model file")
    fit.add_argument("model", type=Path, help="a model file, as init writes")
    fit.add_argument("--data", type=Path, metavar="FILE", help="a data file to use instead")
    fit.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="keep the fit's state, and resume from it"
    )
    fit.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster, like tcp://HOST:8786"
    )
    for each in (demo, fit):
        each.add_argument("--save", type=Path, metavar="FILE", help="save the fit as JSON")
        each.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report")
        each.add_argument("--price", metavar="NAME", help="the price, for willingness to pay")
        each.add_argument("--tastes", type=Path, metavar="FILE", help="write each person's tastes")
        each.add_argument(
            "--table", type=Path, action="append", default=[], metavar="FILE",
            help="write the estimates as .txt, .csv, .xlsx or .tex; may be repeated",
        )  # fmt: skip

    predict = command("predict", "apply a saved fit to a data file")
    scenario = command("scenario", "give market shares, and the gain in welfare, from a saved fit")
    for each in (predict, scenario):
        each.add_argument("fit", type=Path, help="a file that fit --save wrote")
        each.add_argument("data", type=Path, help="laid out like the data of the fit")
        each.add_argument(
            "--output", type=Path, metavar="FILE", help="as for --table; default: standard output"
        )
        each.add_argument("--filter", metavar="TEST", help='the rows to keep, like "age > 17"')
    predict.add_argument(
        "--conditional", action="store_true", help="condition on each person's choices in the file"
    )
    scenario.add_argument("--before", type=Path, metavar="FILE", help="a scenario to compare with")
    scenario.add_argument("--price", metavar="NAME", help="the price, for the gain over --before")
    market = command("market", "write products' shares, price curves and best prices to a workbook")
    market.add_argument("fit", type=Path, help="a file that fit --save wrote")
    market.add_argument(
        "products", type=Path, help='a row a product: its name, attributes and any "unit cost"'
    )
    market.add_argument(
        "--output", type=Path, default=Path("market.xlsx"), metavar="FILE",
        help="default: market.xlsx",
    )  # fmt: skip
    market.add_argument("--price", metavar="NAME", help="the price; by default found by its name")
    market.add_argument(
        "--data", type=Path, metavar="FILE", help="the survey, for each respondent's own tastes"
    )
    market.add_argument(
        "--by", metavar="NAME", help='add shares by a column of the survey, or by "class"'
    )
    for each in (init, predict, scenario, market):
        each.add_argument("--design", type=Path, metavar="FILE", help="the experimental design")
        each.add_argument("--people", type=Path, metavar="FILE", help="people's characteristics")
        reading = each.add_argument_group("where the file is ambiguous")
        reading.add_argument("--encoding", help="like cp1251")
        reading.add_argument("--delimiter", help="the character between fields")
        reading.add_argument("--decimal", help='"." or ","')
        reading.add_argument("--header-row", type=int, metavar="N", help="counting from 1")
        reading.add_argument("--sheet", help="a worksheet, a file in a zip, or a data frame of R")
    return parser
