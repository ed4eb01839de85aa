"""Progress bars on standard error."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(
    shown: bool, label: str, total: int | None, unit: str
) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar by a number of units."""
    if not shown:
        yield lambda done: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=label, total=total, unit=f" {unit}", leave=False) as bar:
        yield bar.update


@contextlib.contextmanager
def share_bar(shown: bool, label: str) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar by a share of the whole."""
    with progress_bar(shown, label, 1000, "‰") as advance:
        done = 0.0

        def add(share: float) -> None:
            nonlocal done
            advance(int(1000 * (done + share)) - int(1000 * done))
            done += share

        yield add
