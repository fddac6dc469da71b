from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import InputError as InputError
from .errors import JabbaWarning as JabbaWarning
from .errors import MissingResultError as MissingResultError
from .errors import SamplerError as SamplerError

__version__: str
from .engines.jags.engine import jabba2jags as jabba2jags
from .example import example_data as example_data
from .fitting import fit_jabba as fit_jabba
from .fitting import mp_jabba as mp_jabba
from .model.build import build_jabba as build_jabba
from .model.jabba import JabbaInput as JabbaInput
from .results.fit import JabbaFit as JabbaFit
from .results.storage import load_fit as load_fit
from .tables.read import read_table as read_table
