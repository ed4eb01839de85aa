"""The `grg-tskit` group, which each command joins."""

import click

import grg_tskit as gt

from ...formats.registry import readable_formats
from ..group import Group, verbose

_HELP = f"""Make genotype representation graphs of trees and cohorts, edit them, and prove them.

IN is a .grg, a .trees or .tsz file, a cohort as {readable_formats()}, or the folder of a genome.
A file named - is standard input or output. The exit status is 0 for success, 1 when validation
finds differences, and 2 for bad input.
"""
cli = Group("cli", help=_HELP, context_settings={"help_option_names": ["-h", "--help"]})
click.version_option(gt.__version__)(verbose(cli))
