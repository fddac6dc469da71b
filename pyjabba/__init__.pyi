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
from .projections.forecast import fw_jabba as fw_jabba
from .projections.forecast import fw_jabba_ctrl as fw_jabba_ctrl
from .projections.kobe import forecast_risks as forecast_risks
from .projections.kobe import kobe_matrices as kobe_matrices
from .projections.kobe import kobe_probabilities as kobe_probabilities
from .projections.kobe import trajectory_summary as trajectory_summary
from .projections.reference_points import addBfrac as addBfrac
from .projections.reference_points import jb_hockeystick as jb_hockeystick
from .batch.many import fit_many as fit_many
from .batch.outcomes import BatchError as BatchError
from .diagnostics.refits import fit_scenarios as fit_scenarios
from .diagnostics.refits import hindcast_jabba as hindcast_jabba
from .diagnostics.refits import jackknife_jabba as jackknife_jabba
from .diagnostics.retrospective import jbretro as jbretro
from .diagnostics.runs import jbruns_sig3 as jbruns_sig3
from .diagnostics.runs import jbrunstest as jbrunstest
from .diagnostics.runs import process_runstest as process_runstest
from .diagnostics.skill import jbmase as jbmase
from .life.history import LifeHistory as LifeHistory
from .priors.asem import asem_prior as asem_prior
from .life.selectivity import Selectivity as Selectivity
from .life.tables import life_table as life_table, yield_curve as yield_curve, asem_refpts as asem_refpts
from .life.jbio import jbio as jbio, jgrow as jgrow, jselex as jselex
from .life.demography import jbspr0 as jbspr0, jbleslie as jbleslie
from .priors.asem import AsemPrior as AsemPrior
from .priors.grid import asem_grid as asem_grid
from .priors.moments import get_beta as get_beta, get_gamma as get_gamma, range2prior as range2prior
from .priors.cmsy import cmsy_rprior as cmsy_rprior, cmsy_bkprior as cmsy_bkprior
from .priors.series import normIndex as normIndex, zage as zage
from .plots.life import jbplot_life as jbplot_life, jbplot_yield as jbplot_yield, jbplot_asem as jbplot_asem
from .diagnostics.comparison import compare_fits as compare_fits
from .diagnostics.convergence import convergence_table as convergence_table
from .diagnostics.goodness import loo_table as loo_table
from .diagnostics.goodness import ppc_table as ppc_table
from .diagnostics.goodness import rmse_table as rmse_table
from .diagnostics.prior_influence import prior_posterior_table as prior_posterior_table
from .diagnostics.prior_influence import prior_sensitivity as prior_sensitivity
from .diagnostics.reforecast import jbhcxval as jbhcxval
