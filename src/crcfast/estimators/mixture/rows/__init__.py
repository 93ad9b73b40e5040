"""Step 1 for any rows: several slopes, absorbed effects, and errors that a Kalman filter whitens.

    y = a_i + Σ_k x_k (β_ik + v_ik,half) + controls δ + absorbed effects + sqrt(level_i) (r + e)

β is permanent, and v is new in each half of the unit's rows. r is an AR(1) in continuous time and e is white. Their
variances grow with the square of x's change and of x itself, as they would if each row had a transitory slope. Here all
effects count as normal; step 2 then finds each slope's shape. Arrays are by row or by unit, and never units × times.
"""
