"""What a job tells of its progress: a log of its phases, and bars on standard error."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

logger = logging.getLogger("grg_tskit")
#: The command always shows this one's messages.
notices = logging.getLogger("grg_tskit.notices")
#: One line for each side table, which says which of its columns were read.
readings = logging.getLogger("grg_tskit.readings")


@contextlib.contextmanager
def logged(phase: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    logger.info("%s: %.2f s", phase, time.perf_counter() - start)


@contextlib.contextmanager
def progress_bar(
    shown: bool, label: str, total: int | None = 1, unit: str | None = None
) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar by some units, or else by a share of the whole."""
    if not shown:  # tqdm takes a while to import.
        yield lambda done: None
        return
    from tqdm.auto import tqdm

    layout = None if unit else "{l_bar}{bar}| [{elapsed}<{remaining}]"
    with tqdm(desc=label, total=total, unit=f" {unit}", bar_format=layout, leave=False) as bar:
        yield bar.update
