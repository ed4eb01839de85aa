"""The files of a split: writing them all or none, and keeping a merge from replacing one."""

import errno
import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..api import each_piece
from ..core.display import logged
from ..core.errors import FileAccessError, GRGError, InputError
from ..core.paths import PathLike
from ..core.settings import Job
from ..core.signals import uninterrupted
from ..formats.files import is_genome
from ..formats.grg.footer import peek_origin
from ..formats.grg.manifest import graph_file
from ..formats.outputs import check_output, output_folder, same_file, together
from ..graph import load
from .choosing import narrowed


@logged("Splitting")
def write_pieces(
    path: PathLike, folder: str, window: int, contig: str | None, force: bool, progress: bool
) -> int:
    """Split a file into `STEM.split_START.grg` files, which replace any earlier split of it."""
    path = graph_file(Path(path), contig) if is_genome(path) else path
    stem = Path(str(path)).stem
    found = Path(folder).glob(f"{glob.escape(stem)}.split_*.grg")
    earlier = {file for file in found if file.stem.removeprefix(f"{stem}.split_").isdigit()}
    if earlier and not force:
        message = f"{min(earlier)} already exists; pass --force to replace the pieces"
        raise FileAccessError(message, errno.EEXIST)
    source = narrowed(path, {"contig": contig}, False)
    pieces = each_piece(source, window, Job.of({"contig": contig, "progress": progress}))
    with output_folder(folder), together(force=force) as batch:
        written = []
        for piece in pieces:
            written.append(file := Path(folder, f"{stem}.split_{piece.bp_range[0]}.grg"))
            check_output(file)
            piece.dump(batch.joined_by(file))
        with uninterrupted():
            batch.publish()
            for file in earlier.difference(written):
                file.unlink()
    return len(written)


def _seems_a_piece(output: str, pieces: Sequence[PathLike], force: bool) -> bool:
    if re.search(r"\.split_\d+\.grg$", output):
        return True
    own, others = peek_origin(output).piece, [peek_origin(piece).piece for piece in pieces]
    if own is not None and (not force or own.split in {other.split for other in others if other}):
        return True
    if force:
        return False
    # Files without a footer do not say, but an earlier merge would have the pieces' sites.
    ours, theirs = load(output), load(pieces[0])
    return ours.num_samples == theirs.num_samples and not any(
        set(ours.sites_position.tolist()) & set(load(piece).sites_position.tolist())
        for piece in (pieces[0], pieces[-1])
    )


def check_not_a_piece(output: str, pieces: Sequence[PathLike], force: bool) -> None:
    """With the output forgotten, a shell pattern puts the first piece in its place."""
    if not os.path.isfile(output) or any(same_file(output, piece) for piece in pieces):
        return
    try:
        is_piece = _seems_a_piece(output, pieces, force)
    except GRGError:  # What is wrong with a piece is reported when it is merged.
        return
    if is_piece:
        raise InputError(f"{output} is a piece, but the first argument must be the output")
