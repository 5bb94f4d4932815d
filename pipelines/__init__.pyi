from .api import run as run
from .errors import InputError as InputError
from .errors import RunError as RunError
from .finished_run import Run as Run
from .finished_run import open_run as open_run
