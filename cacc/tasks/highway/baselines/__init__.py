"""The classical laws, MPC, and the nominal law alone."""
