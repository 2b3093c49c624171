"""The lemmas behind the guarantees. `docs/safety.md` says how they join.

`of_the_motion` are about the physics, with time as a real number. `of_the_code` and `of_the_link`
show that the guard's own float32 operations supply what those need.
"""
