from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import InputError as InputError
from .errors import JabbaWarning as JabbaWarning
from .errors import MissingResultError as MissingResultError
from .errors import SamplerError as SamplerError

__version__: str
