"""The `grg-tskit` group, which each command joins."""

import click

import grg_tskit as gt

from ..group import Group, verbose


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(gt.__version__)
@verbose
def cli() -> None:
    """Make genotype representation graphs of trees and cohorts, edit them, and prove them.

    IN is a .grg, a .trees or .tsz file, a VCF, a BCF, a VCF Zarr store, PLINK's .pgen or .bed, an
    IGD file, or the folder of a genome. A file named - is standard input or output. The exit status
    is 0 for success, 1 when validation finds differences, and 2 for bad input.
    """
