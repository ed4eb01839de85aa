"""Polarize a .grg with GRGL and grapp at their fastest: split, two processes, merge.

Usage: python simulations/grgl_polarize.py IN.grg OUT.grg ANCESTRAL.fa
"""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pygrgl
from grapp.popgen.polarize import polarize_grg

GRG_COMMAND = str(Path(sys.executable).with_name("grg"))
WINDOW = 200_000
BATCH_SIZE = 256
PROCESSES = 2

_sequence = ""


def read_sequence(fasta: str) -> None:
    global _sequence
    _sequence = "".join(Path(fasta).read_text().splitlines()[1:])


def polarize_piece(piece: str) -> None:
    graph = pygrgl.load_mutable_grg(piece)
    with open(os.devnull, "w") as quiet, contextlib.redirect_stdout(quiet):
        polarize_grg(graph, _sequence, drop_if_no_match=False, map_batch_size=BATCH_SIZE)
    pygrgl.save_grg(graph, piece)


def main(source: str, output: str, fasta: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "pieces")
        split = ["split", source, "-s", str(WINDOW), "-j", str(PROCESSES), "-o", str(folder)]
        subprocess.run([GRG_COMMAND, *split], check=True, stdout=subprocess.DEVNULL)
        pieces = sorted(str(piece) for piece in folder.glob("*.grg"))
        with multiprocessing.Pool(PROCESSES, read_sequence, (fasta,)) as pool:
            pool.map(polarize_piece, pieces, chunksize=1)
        subprocess.run(
            [GRG_COMMAND, "merge", output, *pieces], check=True, stdout=subprocess.DEVNULL
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
