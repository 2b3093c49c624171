"""Classical controllers and exact optima, each under the policy interface."""
