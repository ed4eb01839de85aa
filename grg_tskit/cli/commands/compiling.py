"""The command that fills the kernel cache."""

import time

from .. import flags
from ..group import cli
from ..streams import finish, on_terminal, tell


@cli.command("compile")
@flags.threads
def compile_kernels(threads: int | None) -> None:
    """Compile and cache the kernels of every job, so that no later command waits for that."""
    from ..warm_up import cache_folder, fill_cache

    started, folder = time.perf_counter(), cache_folder()
    if on_terminal():
        tell("Filling the kernel cache; if it is empty, that takes a few minutes")
    fill_cache(threads)
    seconds = time.perf_counter() - started
    finish(f"The kernels are cached under {folder}, after {seconds:.0f} s", cache=str(folder))
