"""From a panel and a model to draws from the posterior, or to the maximum of the likelihood."""
