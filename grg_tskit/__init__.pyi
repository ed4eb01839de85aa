from . import testing as testing
from .conversion.tree_sequence import from_tree_sequence as from_tree_sequence
from .core.errors import FileAccessError as FileAccessError
from .core.errors import FileFormatError as FileFormatError
from .core.errors import GRGError as GRGError
from .core.errors import GRGWarning as GRGWarning
from .core.errors import InputError as InputError
from .core.errors import ValidationError as ValidationError
from .editing.edit import Update as Update
from .editing.pieces import merge as merge
from .editing.pieces import split as split
from .editing.polarization import PolarizeResult as PolarizeResult
from .editing.polarization import polarize as polarize
from .editing.result import RemapResult as RemapResult
from .editing.site_outcomes import SiteOutcomes as SiteOutcomes
from .editing.updates import remap as remap
from .graph import GRG as GRG
from .graph import load as load
from .queries.counts import AlleleCounts as AlleleCounts
from .queries.genotypes import Variant as Variant
from .remapping.engine import RemapStats as RemapStats
from .simulation import simulate as simulate
from .validation.entry import validate as validate
from .validation.result import Difference as Difference
from .validation.result import ValidationResult as ValidationResult

__version__: str
