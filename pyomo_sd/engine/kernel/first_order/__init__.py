"""The compiled steps of the primal-dual hybrid gradient method, for all outcomes at once."""
