"""Groups the nodes into strata and the memberships into minibatches."""
