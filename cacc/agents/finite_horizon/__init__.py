"""The stages of a backward induction, and the states that each one draws."""
