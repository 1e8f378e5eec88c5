"""The paper's estimator: a constrained PARAFAC fit, then Kronecker factorisations."""
