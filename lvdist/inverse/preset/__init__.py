"""The paper's Tikhonov method as printed: nodal a = σ² / 2 on a uniform mesh, in y = log(K / S0)."""
