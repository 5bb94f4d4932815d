from .columns import RowError as RowError
from .totals import Estimate as Estimate
from .totals import estimate_totals as estimate_totals
from .whole import DESIGN_COLUMNS as DESIGN_COLUMNS
from .whole import Estimates as Estimates
from .whole import estimate_survey as estimate_survey
