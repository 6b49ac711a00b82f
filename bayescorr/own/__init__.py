"""A user's own PyMC model: held to the contract, and then sampled, scored and run forwards.

The contract has two rules. The outcome has the panel's name, dims and values. A free variable with
the dim ``period`` is that period's *luck*, and every other one is a *parameter*.
"""
