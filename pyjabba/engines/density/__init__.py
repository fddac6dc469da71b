"""The model's log density and its gradient, compiled once for every data set and option.

Each part of the model has a module of the same name here, with

    blocks(model, start)     its parameters
    FIELDS, fields(model)    the data that compiled code needs of it
    kernels                  its terms, which call the model's own equations and add derivatives

``joint.py`` puts them together as a ``Target``.
"""
