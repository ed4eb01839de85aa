"""What follows from the list of formats."""

from pathlib import Path
from pkgutil import resolve_name

import pytest

from grg_tskit.formats.registry import (
    FORMATS,
    export_files,
    export_format,
    files_in,
    files_of,
    readable_formats,
)


@pytest.mark.parametrize("entry", FORMATS, ids=lambda entry: entry.name)
def test_each_reader_and_writer_is_where_its_entry_says(entry):
    for name in filter(None, (entry.reader, entry.writer)):
        assert callable(resolve_name(f"grg_tskit.formats.{name}"))
    assert (entry.title in readable_formats()) == bool(entry.reader)
    assert (export_format(f"out{entry.endings[0]}") is entry) == bool(entry.writer)


def test_companions(tmp_path):
    fileset = [tmp_path / name for name in ("a.pgen", "a.pvar.zst", "a.psam", "a.pgen.pgi")]
    others = [tmp_path / name for name in ("b.vcf.gz", "b.vcf.gz.tbi", "a.log", "a.fam")]
    for path in fileset + others:
        path.touch()
    assert files_of(fileset[0]) == fileset
    assert files_of(others[0]) == others[:1]
    assert files_in(tmp_path) == [fileset[0], others[0]]
    assert export_files("a.pgen") == ["a.pgen", Path("a.pvar"), Path("a.psam")]
