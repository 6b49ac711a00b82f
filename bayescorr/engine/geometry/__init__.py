"""How the sampler's coordinates reach the model's variables. None of it can change a posterior."""
