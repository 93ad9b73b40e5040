"""The mixture estimator, in two steps:

    table → waves/ → UnitEstimates → law/ → the density, and each unit's slope

Step 1 reduces each unit to its own slope and that slope's precision. Step 2 fits the slopes' distribution to those.

A slope has a permanent part, which users know as "lasting", and may have a transitory one, which "passes". A unit's
*level* of noise is its error variance. Its *pure noise* is the part of its residuals that no slope can reach. *Traits*
are time-invariant covariates, and a *mover* is a unit whose x changes.
"""
