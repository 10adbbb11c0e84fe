"""The command line. Nothing heavy is imported until the arguments are sound."""

from __future__ import annotations

import signal
import sys
import warnings
from contextlib import contextmanager
from functools import partial
from io import TextIOWrapper
from threading import current_thread, main_thread
from typing import TYPE_CHECKING

from .._utils.messages import SHEET_START, reworded
from .flags import as_flag, parse

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence


class _Terminated(BaseException):
    """Carries the number of the signal that told the process to end."""


@contextmanager
def _ending_in_order() -> Iterator[None]:
    """Turn a scheduler's signals into an exception, so that drafts are cleared away."""

    def stop(number: int, _: object) -> None:
        for each in numbers:
            # A second signal would cut the clearing short.
            signal.signal(each, signal.SIG_IGN)
        raise _Terminated(number)

    in_charge = current_thread() is main_thread()
    names = ("SIGTERM", "SIGHUP", "SIGXCPU") if in_charge else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # A signal that is ignored, as under nohup, stays so.
    numbers = [n for n in numbers if signal.getsignal(n) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    # The output's encoding may lack a sample's letters.
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    args = parse(argv)
    spell = partial(as_flag, args=args)

    def complain(kind: str, problem: BaseException | str) -> None:
        text, *sheet = reworded(problem, spell).partition(SHEET_START)
        line = " ".join(text.split())
        print(f"scexshrink: {kind}: {line}{''.join(sheet).rstrip()}", file=sys.stderr)

    def tell(notice: str) -> None:
        print(reworded(notice, spell), flush=True)

    warned: list[str] = []

    def warn_once(message: Warning | str) -> None:
        text = reworded(message, spell)
        if text not in warned:
            warned.append(text)  # several calls judge the same counts
            complain("warning", text)

    try:
        from .._utils.log import printing_notices
        from .run import run

        with _ending_in_order(), printing_notices(tell), warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            # No user can act on these notes of zarr's, on names and on stray files.
            warnings.filterwarnings("ignore", "The codec `vlen-utf8`|Object at ")
            warnings.showwarning = lambda text, *_: warn_once(text)
            if args.report:
                from .study import StudyRun

                StudyRun(args).run(warned)
            else:
                run(args)
    except (OSError, ValueError, TypeError, MemoryError, ImportError) as error:
        complain("error", error)
        return 1
    except _Terminated as order:
        complain("error", f"ended by {signal.Signals(order.args[0]).name}")
        return int(128 + order.args[0])
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return 130
    return 0
