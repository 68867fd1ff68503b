"""The progress line of long runs, in a terminal or a notebook, and their cancellation."""

import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

#: The line appears only after this long, so that short runs print nothing.
DELAY_SECONDS = 1.0


class Monitor:
    """Receives reports of progress from any thread, and can cancel the runs that send them.

    `line` is a tqdm progress bar. Without one, nothing is shown.
    """

    def __init__(self, line: Any = None) -> None:
        self._line = line
        self._cancelled = False

    def iteration(self, describe: Callable[[], str]) -> None:
        """Report the end of an iteration. `describe` makes its text, if there is a line for it."""
        if self._line is not None:
            self._line.set_postfix_str(describe(), refresh=False)
        self.tick()

    def tick(self) -> None:
        """Refresh the elapsed time, or raise KeyboardInterrupt if the runs were cancelled."""
        if self._cancelled:
            raise KeyboardInterrupt
        if self._line is not None:
            self._line.update()

    def abandon(self) -> None:
        """Cancel the runs at their next report. Ctrl-C itself reaches only the main thread."""
        self._cancelled = True


@contextmanager
def monitoring(wanted: bool, doing: str = "Fitting") -> Iterator[Monitor]:
    """Yield a `Monitor`, with a progress line that starts with the text `doing`.

    The line is shown only if it is `wanted`, and only in a terminal or a notebook.
    """
    is_interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (wanted and is_interactive):
        yield Monitor()
        return
    from tqdm import tqdm

    layout = doing + " {elapsed}{postfix}"
    with tqdm(bar_format=layout, delay=DELAY_SECONDS, leave=False, miniters=0) as line:
        yield Monitor(line)


def with_progress[Item](items: Collection[Item], doing: str) -> Iterator[Item]:
    """Yield the items, and show how many are done if working through them takes long."""
    with monitoring(True, doing) as monitor:
        for done, item in enumerate(items, start=1):
            yield item
            monitor.iteration(partial("{:,} of {:,}".format, done, len(items)))
