from .fit import Fit as Fit
from .fit import Strategy as Strategy
