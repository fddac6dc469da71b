"""The Laplace engine: integrate out the states, find the mode, and correct by importance sampling.

band        linear algebra on the states' banded precision
walls       the bounds on depletion, with their corners rounded
states      the states' mode and precision, given the parameters
annealing   weighted draws of the states, given the parameters
marginal    the parameters' marginal posterior, and its gradient
search      the climb to a mode
modes       the modes that carry weight
proposal    a distribution of the parameters that learns from weighted draws
importance  weighted draws of the whole posterior
intervals   how many draws the intervals need
optimum     the model's quantities at the mode, with standard errors
record      what is reported besides the draws
engine      from a model to its draws
"""
