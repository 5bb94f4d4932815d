"""Stratified survey designs from arrays or a DataFrame.

    Population ─► pose ─► design ─► draw_sample ─► estimate_totals

Names are loaded on first use, so importing this package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stratify.allocation import Allocation as Allocation
    from stratify.allocation import Target as Target
    from stratify.allocation import UnivariateAllocation as UnivariateAllocation
    from stratify.allocation import allocate as allocate
    from stratify.allocation import allocate_budget as allocate_budget
    from stratify.allocation import neyman as neyman
    from stratify.allocation import optimal as optimal
    from stratify.allocation import power as power
    from stratify.allocation import proportional as proportional
    from stratify.allocation import savings as savings
    from stratify.appraisal import design_effects as design_effects
    from stratify.appraisal import place_units as place_units
    from stratify.designing import Design as Design
    from stratify.designing import design as design
    from stratify.errors import DesignError as DesignError
    from stratify.models.forecast import History as History
    from stratify.models.forecast import forecast as forecast
    from stratify.models.regression import LinearModel as LinearModel
    from stratify.models.regression import LogLinearModel as LogLinearModel
    from stratify.models.regression import fit_linear as fit_linear
    from stratify.models.regression import fit_loglinear as fit_loglinear
    from stratify.multiway import MultiwayDesign as MultiwayDesign
    from stratify.multiway import design_multiway as design_multiway
    from stratify.multiway import draw_multiway as draw_multiway
    from stratify.multiway import multiway_cv as multiway_cv
    from stratify.multiway import simulate_multiway as simulate_multiway
    from stratify.population import Population as Population
    from stratify.posing import make_atoms as make_atoms
    from stratify.posing import pose as pose
    from stratify.precision import cv as cv
    from stratify.selection import Estimate as Estimate
    from stratify.selection import Sample as Sample
    from stratify.selection import balance_index as balance_index
    from stratify.selection import draw_sample as draw_sample
    from stratify.selection import estimate_totals as estimate_totals
    from stratify.selection import simulate_draws as simulate_draws
    from stratify.strata import Rules as Rules
    from stratify.strata import Strata as Strata

_NAMES = {
    "allocation": "Allocation Target UnivariateAllocation allocate allocate_budget "
    "neyman optimal power proportional savings",
    "appraisal": "design_effects place_units",
    "designing": "Design design",
    "errors": "DesignError",
    "models.forecast": "History forecast",
    "models.regression": "LinearModel LogLinearModel fit_linear fit_loglinear",
    "multiway": "MultiwayDesign design_multiway draw_multiway multiway_cv simulate_multiway",
    "population": "Population",
    "posing": "make_atoms pose",
    "precision": "cv",
    "selection": "Estimate Sample balance_index draw_sample estimate_totals simulate_draws",
    "strata": "Rules Strata",
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'stratify' has no attribute {name!r}")
    return getattr(import_module(f"stratify.{_MODULES[name]}"), name)
