"""Life history, selectivity and the age-structured equilibrium model (ASEM).

``LifeHistory`` and ``Selectivity`` hold what the user gave. They expand into arrays with axes
(draw, sex, age), on which ``equilibrium`` and ``msy`` work for all draws at once.
"""
