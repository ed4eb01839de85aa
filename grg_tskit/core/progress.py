"""Progress bars on standard error."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(
    shown: bool, label: str, total: int | None, unit: str
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by a number of units."""
    if not shown:
        yield lambda done: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=label, total=total, unit=f" {unit}", leave=False) as bar:
        yield bar.update
