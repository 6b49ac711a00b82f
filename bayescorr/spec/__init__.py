"""What a user says: the model's choices and priors, and those settled against a panel."""
