"""A progress line for long fits, in a terminal or a notebook. It is silent when piped."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

DELAY_SECONDS = 1.0


@contextmanager
def progress_line(wanted: bool) -> Iterator[Callable[[Any], None] | None]:
    """Yields a callback for the trust region, or None where nobody would see it."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (wanted and watched):
        yield None
        return
    layout = "Fitting: {elapsed}, iteration {n}{postfix}"
    with tqdm(bar_format=layout, delay=DELAY_SECONDS, leave=False, miniters=0) as line:

        def report(state: Any) -> None:
            text = f"{state.n_samples:,} draws, log-likelihood {-state.fun:,.2f}"
            line.set_postfix_str(text, refresh=False)
            line.update()

        yield report
