"""Several bands that see one signal, y_c = a_c (B_c ⋆ x) + ε_c, combined into one map of it."""
